"""What a transformer's row says of its tap."""

import numpy as np
import pandas as pd

from ieng.columns import numbers

_CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal")


def start_of(rows: pd.DataFrame) -> pd.Series:
    return numbers(rows, "tap_pos").fillna(numbers(rows, "tap_neutral"))


def starts_whole(rows: pd.DataFrame, index: int) -> bool:
    return float(start_of(rows)[index]).is_integer()


def has_tap_table(rows: pd.DataFrame) -> pd.Series:
    return numbers(rows, "tap_dependency_table") == 1


def flaw_of(rows: pd.DataFrame, index: int) -> str:
    """Why this tap cannot move, and the remedy; nothing if it can."""
    row = rows.loc[index].dropna()
    lowest, highest = (float(row.get(name, np.nan)) for name in ("tap_min", "tap_max"))
    if not (lowest < highest and lowest.is_integer() and highest.is_integer()):
        return "whose tap has no range. Give whole numbers for tap_min and tap_max"
    is_stepped = row.get("tap_changer_type") in _CHANGER_TYPES and "tap_neutral" in row
    is_stepped &= bool(row.get("tap_step_percent") or row.get("tap_step_degree"))
    is_tabulated = bool(row.get("tap_dependency_table"))
    if row.get("tap_side") not in ("hv", "mv", "lv") or not (is_stepped or is_tabulated):
        return (
            'whose tap_pos pandapower ignores. Set tap_changer_type (usually "Ratio"), tap_side, '
            "tap_neutral and tap_step_percent"
        )
    if row.get("tap_at_star_point") and not is_tabulated and "tap_step_degree" not in row:
        return "whose tap at the star point pandapower ignores. Set its tap_step_degree to 0"
    if not lowest <= row.get("tap_pos", row.get("tap_neutral", np.nan)) <= highest:
        return "whose tap_pos lies outside tap_min and tap_max. Correct it"
    if is_tabulated:
        tables = numbers(rows, "id_characteristic_table")[has_tap_table(rows)]
        if (tables == tables[index]).sum() > 1:
            return (
                "which shares its tap table, so that pandapower takes one position for all who use "
                "it. Give it an id_characteristic_table of its own"
            )
    return ""
