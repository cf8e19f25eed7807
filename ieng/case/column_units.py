"""The unit that a case needs of each column, which follows from what the column is used for."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from ieng.case.data import CaseData
from ieng.case.series import column_spelling, used_columns, uses_opf_data
from ieng.files.profiles import pick_columns
from ieng.files.tables.numbers import UnitLabel, flaws_of, with_flaws
from ieng.files.tables.units import (
    MW,
    NM3_PER_H,
    PRICE,
    currencies_in,
    element_targets,
    target_of,
    unit_in,
    without_unit,
)
from ieng.fluids import heating_value, normal_density
from ieng.schema import fold


def profile_targets(case: CaseData) -> dict[str, str]:
    """For each column in use, the unit of its key or its element; else it is a factor."""
    keys = {fold(name): key for key, name in case.settings.column_keys().items()}
    uses = {name: keys.get(fold(name), "") for name in used_columns(case)}
    targets = {name: target_of(key) for name, key in uses.items() if not key.endswith("_percent")}
    return targets | element_targets(uses)


def history_targets(history: pd.DataFrame) -> dict[str, str]:
    """Only the ratio of outcome to forecast counts, so a pair in one unit stays as it is."""
    labels = flaws_of(history).units
    spelling = {fold(name): name for name in history}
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


def stated_units(case: CaseData) -> dict[str, str]:
    """The key `units` for a file of the case's own values, whatever their names say."""
    units = {}
    for name, target in profile_targets(case).items():
        label, unit = case.origins.units.get(name), unit_in(name)
        is_vouched = label is not None and label.origin == "user"
        if is_vouched and target == PRICE and len(codes := column_currencies(case, name)) == 1:
            units[name] = f"{min(codes)}/MWh"
        elif is_vouched or (unit and (unit.scale, unit.is_per_step, unit.target) != (1, 0, target)):
            units[name] = "1"
    return units


def price_columns(case: CaseData) -> list[str]:
    keys = case.settings.column_keys().items()
    prices = {fold(name) for key, name in keys if target_of(key) == PRICE or key.endswith("_per_t")}
    return [name for folded, name in column_spelling(case).items() if folded in prices]


def column_currencies(case: CaseData, name: str) -> frozenset[str]:
    """Those that the column can be in, by its file or else by its name."""
    label = case.origins.units.get(name, UnitLabel(name, "column"))
    return currencies_in(label.text) or currencies_in(label.currency) or currencies_in(name)


def evident_currency(case: CaseData) -> str | None:
    """The one that heads every price column, if the case has no other figure of money."""
    codes = {column_currencies(case, name) for name in price_columns(case)}
    if len(codes) != 1 or uses_opf_data(case) or _states_money(case.settings.model_dump()):
        return None
    (only,) = codes
    return min(only) if len(only) == 1 else None


def _states_money(value: Any, key: str = "") -> bool:
    if isinstance(value, dict):
        return any(_states_money(item, name) for name, item in value.items())
    if isinstance(value, tuple):
        return any(map(_states_money, value))
    return isinstance(value, float) and value != 0 and bool(re.search("price|cost|invest", key))


def under_wanted_names(table: pd.DataFrame, wanted: set[str], taken: set[str]) -> pd.DataFrame:
    """The column "load [%]" as "load". Both sets are folded; `taken` has every file's headers."""
    names = {
        header: name
        for header in table
        if fold(name := without_unit(header)) not in taken and fold(header) not in wanted
        if fold(name) in wanted or element_targets([name])
    }
    if not names or len(set(names.values())) < len(names):
        return table
    renamed = pick_columns(table, {names.get(header, header): header for header in table}, "")
    return with_flaws(
        renamed, replace(flaws_of(renamed), text_columns=flaws_of(table).text_columns)
    )


def gas_equivalents(case: CaseData) -> dict[str | None, float]:
    """A MW and a normal cubic metre per hour in kg/s, as far as the case's gas is known."""
    fluid = None if case.gas is None else case.gas.get("fluid")
    known, stated = getattr(fluid, "all_properties", ()), case.settings.at("gas.hhv_kwh_per_kg")
    found: dict[str | None, float] = {}
    if "density" in known:
        found[NM3_PER_H] = normal_density(fluid) / 3600
    if stated or "hhv" in known:
        found[MW] = 1000 / 3600 / heating_value(fluid, stated)
    return found
