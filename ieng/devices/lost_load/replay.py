"""Whether a schedule sheds only load that is there, and what that costs."""

from collections.abc import Iterator

import pandas as pd

from ieng.columns import scheduled
from ieng.devices.given import Given, SetPoints
from ieng.devices.lost_load.spec import SHED, SheddableLoads, loads_at, sheddable
from ieng.verdict import DEVICE_TOLERANCE, Validation, check_limits


def adjust(given: Given, points: SetPoints) -> None:
    loads, shed_mw = _shed(given)
    points["load", "p_mw"][loads.index] -= shed_mw
    points["load", "q_mvar"][loads.index] -= shed_mw * loads.mvar_per_mw.T


def check(given: Given) -> Iterator[Validation]:
    loads, shed_mw = _shed(given)
    most_mw = loads.demand_mw.T
    yield check_limits(
        "load", SHED, shed_mw, lower=0.0, upper=most_mw, tolerance=DEVICE_TOLERANCE, binding=False
    )
    yield given.cost("lost_load_cost", shed_mw, given.inputs.series(loads.price_per_mwh)[:, None])


def _shed(given: Given) -> tuple[SheddableLoads, pd.DataFrame]:
    """Those that are cut off have columns too."""
    loads = loads_at(given.inputs, sheddable(given.inputs))
    return loads, scheduled(given.schedule, "load", loads.index.tolist(), SHED)
