"""Everything that makes a case unusable, found in one pass."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from ieng.arrays import Bools
from ieng.case import fitting, series
from ieng.case.case import Case
from ieng.case.net_checks import net_problems
from ieng.case.notices import notices
from ieng.case.settings import Converter, HydrogenTank
from ieng.case.storage import battery_problems
from ieng.case.uncertainty import fitted_bands, group_members
from ieng.errors import InputError
from ieng.messages import listing, moment, raise_problems, suggestion

_ABSOLUTE_COLUMN = re.compile(r"([a-z_]+)\.(-?\d+)\.(\w+)")


def check_case(case: Case) -> None:
    """Raise one InputError that lists every problem of the case."""
    raise_problems(case_problems(case))


def check_profiles(case: Case) -> None:
    """As `check_case`, for only what depends on the steps."""
    raise_problems([*_column_problems(case)] or [*_step_problems(case)])


def case_problems(case: Case, *, allow_gaps: bool = False) -> list[str]:
    """Each problem names its file, its element and a remedy."""
    return [
        *equipment_problems(case),
        *_column_problems(case),
        *_uncertainty_problems(case),
        *(() if allow_gaps else _step_problems(case)),
    ]


def equipment_problems(case: Case) -> list[str]:
    """The problems that can be told without the profiles."""
    return [
        *net_problems(case),
        *battery_problems(case),
        *_device_problems(case),
        *_index_problems(case),
    ]


def case_notices(case: Case) -> list[str]:
    """What was assumed, and what is legal but seldom meant. The case must have no problems."""
    return notices(case)


def _device_problems(case: Case) -> Iterator[str]:
    settings, file = case.settings, case.origins.settings
    tanks = settings.gas.hydrogen_tank if settings.gas else ()
    for kind, devices in (
        ("electrolyser", settings.electrolyser),
        ("fuel_cell", settings.fuel_cell),
        ("hydrogen_tank", tanks),
    ):
        for name, count in Counter(device.name.casefold() for device in devices).items():
            if count > 1:
                yield f"{file}: {count} of {kind} are named '{name}'. Give each its own name."
        for device in devices:
            if case.power is not None and kind != "hydrogen_tank":
                yield from _place_problems(case, "power", "bus", kind, device)
            if case.gas is not None:
                yield from _place_problems(case, "gas", "junction", kind, device)
    if settings.gas and settings.electrolyser and settings.gas.max_h2_percent is None:
        yield (
            f"{file}: an electrolyser needs a hydrogen limit. Set max_h2_percent under [gas], "
            "by volume; 2, 10 and 20 are usual."
        )
    fed = {device.junction for device in settings.electrolyser}
    for tank in tanks:
        if tank.junction not in fed:
            yield (
                f"{file}: hydrogen_tank '{tank.name}' is at junction {tank.junction}, where no "
                "electrolyser can fill it. Move it to an electrolyser's junction, or remove it."
            )


def _place_problems(
    case: Case, carrier: series.Carrier, table: str, kind: str, device: Converter | HydrogenTank
) -> Iterator[str]:
    index, known = getattr(device, table), series.elements(case, carrier, table).index
    if index not in known:
        place = f"has no {table}" if index is None else f"is at {table} {index}, which is missing"
        yield (
            f"{case.origins.settings}: {kind} '{device.name}' {place}. Give a {table} index of "
            f"{getattr(case.origins, carrier)}: {listing(known)}."
        )


def _index_problems(case: Case) -> Iterator[str]:
    power, file = case.settings.power, case.origins.settings
    if power is None:
        return
    storages = [entry.index for entry in power.storage]
    for key, table, indices in (
        ("power.storage", "storage", storages),
        ("power.fixed_sgens", "sgen", power.fixed_sgens),
    ):
        known = series.elements(case, "power", table).index
        if unknown := [index for index in indices if index not in known]:
            yield (
                f"{file}: {key} names {table} {listing(unknown)}, which is missing. "
                f"Give a {table} index of {case.origins.power}: {listing(known)}."
            )
    if repeated := [index for index, count in Counter(storages).items() if count > 1]:
        yield f"{file}: power.storage has several entries for index {listing(repeated)}. Keep one."


def _column_problems(case: Case) -> Iterator[str]:
    spelling, known = series.column_spelling(case), case.profiles.columns
    absent = f"but {case.origins.profiles} has no such column."
    for key, name in case.settings.column_keys().items():
        if name.casefold() not in spelling:
            advice = suggestion(name, known)
            yield f"{case.origins.settings}: {key} names '{name}', {absent} {advice}"
    lost = defaultdict(list)
    for element in series.all_followers(case):
        if element.factor is not None and element.factor.casefold() not in spelling:
            lost[element.table, element.factor].append(element.index)
    for (table, name), indices in lost.items():
        yield (
            f"{getattr(case.origins, series.PROFILED[table].carrier)}: {table} {listing(indices)} "
            f"has the profile '{name}', {absent} {suggestion(name, known)}"
        )
    for name in known:
        yield from _absolute_column_problems(case, name)


def _absolute_column_problems(case: Case, name: str) -> Iterator[str]:
    match = _ABSOLUTE_COLUMN.fullmatch(name.casefold())
    table = series.PROFILED.get(match[1]) if match else None
    if match is None or table is None or getattr(case, table.carrier) is None:
        return
    subject = f"{case.origins.of_column(name)}: the column '{name}'"
    if int(match[2]) not in series.elements(case, table.carrier, table.name).index:
        yield f"{subject} is for a {table.name} that the net lacks. Correct the index, or drop it."
    elif match[3] not in table.quantities:
        yield f"{subject} must end in one of {listing(table.quantities)}. Convert and rename it."


def _uncertainty_problems(case: Case) -> Iterator[str]:
    settings, file = case.settings.uncertainty, case.origins.settings
    if settings is None:
        return
    groups = group_members(case)
    for name in settings.group:
        if name.casefold() not in map(str.casefold, groups):
            yield (
                f"{file}: uncertainty.group.{name} is neither 'load' nor the profile of an sgen. "
                + suggestion(name, groups)
            )
    if case.history is None:
        if settings.coverage_percent is not None or settings.history_days is not None:
            yield f"{file}: a fitted band needs past forecasts. Add history under [uncertainty]."
    elif not any(fitting.has_group(case.history, name) for name in groups):
        yield (
            f"{case.origins.history}: no group has both its columns. Add <group>_forecast and "
            f"<group>_actual for any of: {listing(groups)}."
        )
    elif not any(
        (settings.coverage_percent, settings.load_percent, settings.sgen_percent, settings.group)
    ):
        yield f"{file}: to fit bands to the history, add coverage_percent under [uncertainty]."


def _step_problems(case: Case) -> Iterator[str]:
    yield from _gap_problems(case)
    for check in (_price_problems, _band_problems, _generation_problems):
        # These can fail only on a missing column, which is reported with its readers.
        with suppress(InputError):
            yield from check(case)
    try:
        fitted_bands(case)
    except InputError as error:
        yield f"{case.origins.history}: {error}"


def _gap_problems(case: Case) -> Iterator[str]:
    blank = ~np.isfinite(case.profiles[series.used_columns(case)])
    alike = defaultdict(list)
    for name in blank.columns[blank.any()]:
        alike[case.origins.of_column(name), _when(case, blank[name])].append(f"'{name}'")
    for (file, when), names in alike.items():
        yield (
            f"{file}: the column {listing(names)} is blank {when}. Gaps are never filled in: "
            "enter the values, or choose another day."
        )


def _price_problems(case: Case) -> Iterator[str]:
    if case.settings.power is None:
        return
    buying, selling = series.import_price(case), series.export_price(case)
    if (dearer := selling > buying).any():
        first = dearer.argmax()
        yield (
            f"{case.origins.settings}: the export price ({selling[first]:g}) is above the import "
            f"price ({buying[first]:g}) {_when(case, dearer)}, so buying to sell would pay without "
            "end. Lower export_price_per_mwh, or leave it out."
        )


def _band_problems(case: Case) -> Iterator[str]:
    for key, name in case.settings.column_keys().items():
        if key.startswith("uncertainty.") and (negative := series.price(case, name) < 0).any():
            yield (
                f"{case.origins.profiles}: the band '{name}' ({key}) is negative "
                f"{_when(case, negative)}. A band is a distance from the forecast: drop the sign."
            )


def _generation_problems(case: Case) -> Iterator[str]:
    if case.settings.power is None:
        return
    available = series.element_values(case, "power", "sgen", "p_mw")
    negative = available.drop(columns=list(case.settings.power.fixed_sgens), errors="ignore") < 0
    if negative.any(axis=None):
        yield (
            f"{case.origins.power}: sgen {listing(negative.columns[negative.any()])} draws power "
            f"{_when(case, negative.any(axis=1))}, so it cannot be curtailed. Correct the sign of "
            "p_mw or of its profile, make it a load, or list it in fixed_sgens under [power]."
        )


def _when(case: Case, found: Bools | pd.Series) -> str:
    times = case.times[np.asarray(found)]
    others = f" and {len(times) - 1} more steps" if len(times) > 1 else ""
    return f"at {moment(times[0])}{others}"
