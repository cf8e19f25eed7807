"""What each gas customer gets of the hydrogen, under dynamic flow."""

import pandas as pd

from ieng.case.series import element_values, elements
from ieng.results.data import ResultData
from ieng.results.quantities import by_element, nameplates

_OF_JUNCTION = {"h2_arrival_h": "min", "max_h2_percent": "max", "h2_change_percent": "max"}


def follows_hydrogen(result: ResultData) -> bool:
    """Whether the replay was dynamic, and there was hydrogen to follow."""
    return bool((by_element(result.state, "junction", "max_h2_percent") > 0.01).any(axis=None))


def customers(result: ResultData) -> pd.DataFrame:
    """Every sink that draws gas and every gas-fired device, with the figures of the horizon."""
    case = result.case
    sinks, draws = (
        elements(case, "gas", "sink"),
        element_values(case, "gas", "sink", "mdot_kg_per_s"),
    )
    junction = {}
    for sink in sinks[(draws > 0).any()].itertuples():
        name = "" if pd.isna(sink.name) else sink.name
        junction[f"sink {sink.Index} {name}".strip()] = sink.junction
    for kind, plates in nameplates(case).items():
        if kind.gas == "fuel":
            junction |= {f"{kind.table} {key}": at for key, at in plates["junction"].items()}
    table = pd.DataFrame({"junction": pd.Series(junction, dtype="int64")})
    for quantity, extreme in _OF_JUNCTION.items():
        values = by_element(result.state, "junction", quantity)
        table[quantity] = table["junction"].map(values.agg(extreme))
    return table.rename_axis("customer")
