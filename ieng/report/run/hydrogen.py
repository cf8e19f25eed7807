"""The section of report.html that follows the hydrogen through the pipes."""

import numpy as np
import pandas as pd

from ieng.physics.gas.dynamic.day import ARRIVED_PERCENT, CHANGE_MINUTES
from ieng.report import phrases
from ieng.report.page import Section
from ieng.report.plots.catalogue import figures
from ieng.results.customers import customers, follows_hydrogen
from ieng.results.data import ResultData

_SHOWN_CUSTOMERS = 20


def hydrogen_on_its_way(result: ResultData) -> Section | None:
    if not follows_hydrogen(result):
        return None
    every = customers(result).sort_values("h2_arrival_h", kind="stable")
    arrival = result.case.times[0] + pd.to_timedelta(every["h2_arrival_h"], unit="h").dt.round(
        "min"
    )
    intro = (
        "Move the slider to follow the hydrogen. It has arrived once its share is "
        f"{ARRIVED_PERCENT:g} points above that at the start. The fastest change is the largest "
        f"within {CHANGE_MINUTES} minutes."
    )
    if len(reached := arrival.dropna()):
        intro += (
            f" Hydrogen reaches {len(reached):,} of {phrases.counted(len(every), 'customer')}, the "
            f"first at {reached.iloc[0]:%H:%M} and the last at {reached.iloc[-1]:%H:%M}."
        )
    table = pd.DataFrame(
        {
            "Junction": every["junction"],
            "Arrival": arrival,
            "Peak, % by volume": every["max_h2_percent"],
            "Fastest change, points": every["h2_change_percent"],
        }
    ).rename_axis("Customer")
    if len(table) > _SHOWN_CUSTOMERS:
        table = table.iloc[np.linspace(0, len(table) - 1, _SHOWN_CUSTOMERS).round().astype(int)]
        intro += (
            f" The table has {_SHOWN_CUSTOMERS} of them, evenly spread from the first to the last. "
            "The plot and state.csv have them all."
        )
    plots = figures(result, "hydrogen_network", "hydrogen_at_customers")
    return Section("Hydrogen on its way", [intro], figures=plots, details=[table])
