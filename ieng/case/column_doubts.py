"""Profile columns that would be read otherwise than they were meant. Each is refused."""

import re
from collections import defaultdict
from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.column_units import column_currencies, price_columns
from ieng.case.data import CaseData
from ieng.columns import numbers
from ieng.files.tables.currency import currencies_in
from ieng.files.tables.table_format import ENTRY
from ieng.files.tables.units import FACTOR, KG_PER_S, MW, Unit, unit_for, unit_in
from ieng.messages import listing
from ieng.names import fold

_LARGE_FACTOR = 5.0  # above this, a column more likely holds MW or percent
_UNIT_VALUES = (1.0, 1e-3, 1e-6)  # in a table, these make a factor a power in MW, kW or W
_YIELD_RATIO = 100  # "kW" from 0 to 1 for a plant of so many kW is the yield of each kW
_TYPO = 0.75  # as "laod" is of "load"
_OF_ONE_ELEMENT = re.compile(r"([a-z_3]+)\.-?\d+\.\w+(.*)")


def misread_columns(case: CaseData) -> Iterator[str]:
    yield from _currencies(case)
    yield from _factors(case)
    yield from _passed_over(case)


def constant_elements(case: CaseData, table: str) -> list[int]:
    """The rows in service that follow no profile, and are no decisions."""
    decided = series.controllable(case, table)
    return [
        element.index
        for element in series.followers(case, table)
        if not (element.factor or element.absolute) and element.index not in decided
    ]


def _currencies(case: CaseData) -> Iterator[str]:
    currency = case.settings.currency
    possible = currencies_in(currency) or frozenset([currency])
    for name in price_columns(case):
        codes = column_currencies(case, name)
        if codes and not codes & possible:
            yield (
                f"{case.origins.of_column(name)}: the column '{name}' is in "
                f"{' or '.join(sorted(codes))}, but the case counts in "
                f"{' or '.join(sorted(possible))}. "
                "Currencies are never converted. Convert the column or, if every figure of the "
                f'case is in that currency, set currency = "{min(codes)}".'
            )
        else:
            possible &= codes or possible


def _factors(case: CaseData) -> Iterator[str]:
    for name, (target, table_values) in _multiplied(case).items():
        label, source = case.origins.units.get(name), case.origins.of_column(name)
        peak, headed = case.profiles[name].abs().max(), unit_in(name)
        is_percent = headed is not None and headed.target == FACTOR and headed.scale != 1
        if label is not None and label.origin == "user" and not is_percent:
            continue
        unit = unit_for(label, target, name, source) if label and label.origin != "user" else None
        holds_powers = np.isclose(table_values[:, None], _UNIT_VALUES, atol=0).any(axis=1).all()
        if unit and unit.target != FACTOR and not _is_factor(unit, peak, table_values):
            finding = f"is in {unit.spelling}"
        elif _usual_size(case, name) > _LARGE_FACTOR and (is_percent or not holds_powers):
            finding = f"reaches {peak:g}, which looks like percent or a power"
        else:
            continue
        yield (
            f"{source}: the column '{name}' {finding}, but it is a factor on the values in the "
            "net. Divide it by its full size, or name it for its element, as in load.3.p_mw. If it "
            f'is a factor, set units = {{ "{name}" = "1" }} {ENTRY}.'
        )


def _usual_size(case: CaseData, name: str) -> float:
    """A demand may have a spike, which the simulators then judge. No plant has."""
    sizes = case.profiles[name].abs()
    plants = (each for table in ("sgen", "gen") for each in series.followers(case, table))
    if any(fold(each.factor or "") == fold(name) for each in plants):
        return sizes.max()
    return sizes[sizes > 0].quantile(0.5, interpolation="lower")


def _multiplied(case: CaseData) -> dict[str, tuple[str, Floats]]:
    """By factor column: the unit and the sizes of the table values that it multiplies."""
    spelling = series.column_spelling(case)
    found: dict[str, tuple[str, Floats]] = {}
    for table in series.PROFILED.values():
        indices = defaultdict(list)
        for element in series.followers(case, table.name):
            indices[spelling.get(fold(element.factor or ""))].append(element.index)
        rows = series.elements(case, table.carrier, table.name)
        for name in filter(None, indices):
            sizes = numbers(rows, table.quantities[0]) * numbers(rows, "scaling", absent=1.0)
            values = np.append(found.get(name, ("", []))[1], sizes[indices[name]].abs())
            found[name] = MW if table.carrier == "power" else KG_PER_S, values[values > 0]
    return found


def _is_factor(unit: Unit, peak: float, table_values: Floats) -> bool:
    """Whether multiplying by a column in this unit gives what its author meant."""
    if peak <= 1 and unit.target and (table_values >= _YIELD_RATIO * unit.scale).all():
        return True
    return not unit.is_per_step and np.allclose(table_values, unit.scale, atol=0)


def _passed_over(case: CaseData) -> Iterator[str]:
    """Unread columns whose names show that they were meant to be read."""
    unread = case.profiles.columns.difference(series.used_columns(case), sort=False)
    waiting = [name for name in series.PROFILED if len(unread) and constant_elements(case, name)]
    tables = {*(case.power or ()), *(case.gas or ())}
    for name in unread:
        subject = f"{case.origins.of_column(name)}: nothing reads the column '{name}'"
        if (found := _OF_ONE_ELEMENT.fullmatch(fold(name))) and found[1] in tables:
            if found[1] not in series.PROFILED or found[2]:
                yield (
                    f"{subject}. A column for one element is named as load.3.p_mw is, and is for "
                    f"one of {listing(series.PROFILED)}. Rename it, or drop it."
                )
        elif meant := _nearest(name, waiting):
            yield (
                f"{subject}, and {meant} {listing(constant_elements(case, meant))} has no profile. "
                f"Rename the column '{meant}', or drop it."
            )
        elif _nearest(name, [series.EXPORT_PRICE]) and _earns_nothing(case):
            yield f"{subject}, so export would earn nothing. Set export_price_per_mwh, or drop it."


def _nearest(name: str, known: list[str]) -> str | None:
    """The known name that this one misspells, or holds as a word."""
    words = f" {re.sub(r'[^a-z]+', ' ', fold(name))} "
    held = [each for each in known if f" {each.replace('_', ' ')} " in words]
    alike = [each for each in known if each[0] == fold(name)[:1] or each == "sgen"]
    return next(iter(held or get_close_matches(fold(name), alike, cutoff=_TYPO)), None)


def _earns_nothing(case: CaseData) -> bool:
    keys = case.settings.power
    is_priced = keys is not None and keys.import_price_per_mwh is not None
    return is_priced and case.settings.at("power.export_price_per_mwh") is None
