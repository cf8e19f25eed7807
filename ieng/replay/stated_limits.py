"""The limits that a net states on what no schedule steers. The replay judges them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.case.series import Carrier
from ieng.columns import numbers
from ieng.grids.inventory import Judged, marked_rows, not_checked
from ieng.verdict import DEVICE_TOLERANCE, Validation, check_limits, merge

Figures = Callable[[str, str], pd.DataFrame]
"""(table, quantity) -> time x row, NaN where there is nothing to judge."""

_RATING_TOLERANCE = 5e-4  # of the rating, as for loading


def check_stated_limits(case: Case, carrier: Carrier, figures: Figures) -> Validation:
    verdicts = [Validation(not_checked=not_checked(case, carrier))]
    for entry, table, rows in marked_rows(case, carrier, Judged):
        *lowest, highest = entry.columns.split()
        upper = numbers(rows, highest)
        lower = numbers(rows, lowest[0]) if lowest else upper * np.nan
        tolerance = pd.Series(DEVICE_TOLERANCE, rows.index)
        if highest == "sn_mva":
            upper = upper.where(upper > 0)  # a filler
            tolerance = _RATING_TOLERANCE * upper
        if len(stated := rows.index[lower.notna() | upper.notna()]):
            verdicts.append(
                check_limits(
                    table,
                    entry.quantity,
                    figures(table, entry.quantity)[stated],
                    lower=lower[stated],
                    upper=upper[stated],
                    tolerance=tolerance[stated],
                    binding=highest == "sn_mva",
                )
            )
    return merge(*verdicts)
