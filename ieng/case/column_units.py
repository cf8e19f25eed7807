"""The unit that a case needs of each column, which follows from what the column is used for."""

import pandas as pd

from ieng.case.data import CaseData
from ieng.case.series import used_columns
from ieng.files.tables.flaws import flaws_of
from ieng.files.tables.units import MW, element_targets, target_of, unit_in


def profile_targets(case: CaseData) -> dict[str, str]:
    """For each column in use, the unit of its key or its element; else it is a factor."""
    keys = {name.casefold(): key for key, name in case.settings.column_keys().items()}
    uses = {name: keys.get(name.casefold(), "") for name in used_columns(case)}
    targets = {name: target_of(key) for name, key in uses.items() if not key.endswith("_percent")}
    return targets | element_targets(uses)


def history_targets(history: pd.DataFrame) -> dict[str, str]:
    """Only the ratio of outcome to forecast counts, so a pair in one unit stays as it is."""
    labels = flaws_of(history).units
    spelling = {name.casefold(): name for name in history}
    targets: dict[str, str] = {}
    for name, forecast in spelling.items():
        actual = spelling.get(name.removesuffix("_forecast") + "_actual")
        if name.endswith("_forecast") and actual:
            stated = [labels[each] for each in (forecast, actual) if each in labels]
            units = [unit for label in stated if (unit := unit_in(label.text))]
            are_different = len({(unit.scale, unit.is_per_step) for unit in units}) > 1
            if are_different or any(label.origin == "user" for label in stated):
                targets |= {forecast: units[0].target or MW, actual: units[0].target or MW}
    return targets


def misleading_names(case: CaseData) -> list[str]:
    """Columns whose names state a unit that their values, being the case's own, do not have."""
    return [
        name
        for name, target in profile_targets(case).items()
        if (unit := unit_in(name))
        and (unit.scale != 1 or unit.is_per_step or unit.target not in (target, MW))
    ]
