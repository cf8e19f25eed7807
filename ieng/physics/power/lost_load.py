"""Whether a schedule sheds only load that is there, and what that costs."""

import pandas as pd

from ieng.case import lost_load, series
from ieng.case.case import Case
from ieng.verdict import DEVICE_TOLERANCE, Validation, charge, check_limits, merge


def check_lost_load(case: Case, schedule: pd.DataFrame) -> Validation:
    if lost_load.sheddable(case).empty:
        return Validation()
    shed, (most_mw, _) = lost_load.shed_mw(case, schedule), lost_load.demand(case)
    price = series.price(case, case.settings.at(lost_load.KEY))
    return merge(
        check_limits(
            "load",
            lost_load.SHED,
            shed,
            lower=0.0,
            upper=most_mw,
            tolerance=DEVICE_TOLERANCE,
            binding=False,
        ),
        charge("power", "lost_load_cost", price @ shed.sum(axis="columns") * case.step_h),
    )
