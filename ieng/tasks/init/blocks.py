"""The tables of a new case.toml."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from ieng.case.case_file import FORMAT
from ieng.errors import InputError
from ieng.files.clock import zone_shown_by_clock_change
from ieng.files.networks.couplings import PREFIXES, Coupling, by_name
from ieng.files.notices import collected_notices
from ieng.files.profiles import combine_profiles, pick_columns
from ieng.files.tables.numbers import flaws_of
from ieng.files.tables.read import read_lone_table, read_time_table
from ieng.files.tables.table_format import TableFormat, header_like
from ieng.files.tables.units import PRICE, currencies_in, in_units, unit_in
from ieng.messages import listing
from ieng.tasks.init.survey import Survey, rounded
from ieng.tasks.init.toml import PROFILES_FILE, Block, Key

_INTRODUCTION = (
    "Written by `ieng init`. Each guess is marked ASSUMED: put your own figure in its place, and "
    "delete the mark. Until then, every result repeats it. `ieng check` shows what is understood, "
    "and `ieng run` schedules the day. To use a key that is only offered, remove its # and give "
    "your own figure."
)
BARGAINING = Block(
    "[bargaining]",
    (Key("criterion", "sure_gain"), Key("power_weight", 0.5, "equal shares of the gain")),
)
_UNCERTAINTY = Block(
    "[uncertainty]",
    (Key("load_percent", 5.0), Key("sgen_percent", 15.0)),
    ("For a plan that holds under forecast error, remove the # from the next three lines.",),
    is_commented_out=True,
)
_POWER_TARIFF = (
    Key("peak_price_per_mw", 600.0, is_offered=True),
    Key("peak_so_far_mw", 0.0, is_offered=True),
    Key("co2_t_per_mwh", 0.3, is_offered=True),
)
_GAS_TARIFF = (
    Key("peak_price_per_mw", 30.0, is_offered=True),
    Key("co2_t_per_mwh", 0.18, is_offered=True),
)

_SHARE_OF_DEMAND = 0.1
_EFFICIENCY_PERCENT = {"electrolyser": 73.0, "fuel_cell": 55.0}
_WEAR_COST_PER_MWH = {"electrolyser": 8.0, "fuel_cell": 12.0}

_PRICE_HEADER = re.compile(r"(?i)/ ?[km]wh|_mwh|pri[sc]|preis|prix|prijs|pre[cç]i?o|prezz|\bpun\b")
_OPTIONS = {
    "where": "Choose one with --where COLUMN=VALUE.",
    "time_column": "If it counts the steps of a day, give the date's header and then this one, "
    "each with --time-column. Otherwise choose one with --where COLUMN=VALUE.",
    "decimal": 'Give its decimal mark with --decimal "." or --decimal ",".',
    "stamps": "Say which with --stamps start or --stamps end.",
    "timezone": "Give the zone of its times with --timezone, such as Europe/Berlin.",
}


@dataclass(frozen=True)
class Prices:
    """One day of one column of the user's price file."""

    values: pd.Series
    header: str
    other_headers: tuple[str, ...]
    currency: str | None
    timezone: str | None
    table_format: TableFormat


def top_block(export: Prices | None) -> Block:
    currency = export.currency if export else None
    keys = [
        Key("format", FORMAT),
        Key("currency", currency or "EUR", "" if currency else "of every price and cost"),
    ]
    if export and export.timezone:
        keys.append(Key("timezone", export.timezone))
    return Block("", (*keys, Key("co2_price_per_t", 80.0, is_offered=True)), (_INTRODUCTION,))


def profiles_block(invents_price: bool, day: date, is_day_guessed: bool) -> Block:
    assumptions = []
    if invents_price:
        assumptions.append("import_price is invented: cheap at midday and dear in the evening.")
    if is_day_guessed:
        assumptions.append(f"the day is {day}. `ieng init --day` chooses another.")
    summary = (
        f"{PROFILES_FILE} covers {day}, and the case runs over the time that all its profile "
        "files share. A column such as load is a factor on the network's values; one such as "
        "load.3.p_mw gives an element's own value."
    )
    comments = (summary, *(f"ASSUMED: {text}" for text in assumptions))
    return Block("[[profiles]]", (Key("file", PROFILES_FILE),), comments)


def prices_block(file: str, export: Prices) -> Block:
    others = export.other_headers
    guess = "the first price column; `ieng init --price-column` chooses" if others else ""
    keys = [Key("file", file), Key("columns", {"import_price": export.header}, guess)]
    for name in ("day_first", "timezone", "stamps", "decimal", "where", "time_column"):
        if (value := getattr(export.table_format, name)) not in (None, {}, ()):
            keys.append(Key(name, list(value) if isinstance(value, tuple) else value))
    comments = (f"Other price columns of this file: {listing(others)}.",) if others else ()
    return Block("[[profiles]]", tuple(keys), comments)


def power_block(network_keys: list[Key], survey: Survey, has_price: bool) -> Block:
    prices = (
        Key("import_price_per_mwh", "import_price"),
        Key("export_price_per_mwh", "import_price", "export earns what import costs"),
    )
    keys = (
        *network_keys,
        *(prices if has_price else ()),
        Key("curtailment_cost_per_mwh", 0.0, "curtailed generation is not paid for"),
        *survey.keys,
        *_POWER_TARIFF,
    )
    return Block("[power]", keys, _remarks(survey))


def gas_block(network: str, gas: Survey) -> Block:
    keys = (
        Key("network", network),
        Key("price_per_mwh", 35.0, "a wholesale price, on the higher heating value"),
        *gas.keys,
        *_GAS_TARIFF,
    )
    return Block("[gas]", keys, _remarks(gas))


def _remarks(survey: Survey) -> tuple[str, ...]:
    return (
        *(f"PROBLEM, to be mended in the network: {fault}" for fault in survey.faults),
        *(f"Note: {note}" for note in survey.notes),
        *(f"ASSUMED: {text}" for text in survey.assumptions),
    )


def guessed_converters(power: Survey, gas: Survey) -> Iterator[Block]:
    for kind, prefix in PREFIXES.items():
        keys = (
            Key("name", f"{prefix}1"),
            Key("bus", power.best_node, "the load bus with the highest voltage"),
            Key("junction", gas.best_node, "the gate that supplies most gas"),
            _guessed_size(power, gas),
            Key("efficiency_percent", _EFFICIENCY_PERCENT[kind], "on the higher heating value"),
            _guessed_wear(kind),
            *_offered_keys(_guessed_size(power, gas).value),
        )
        yield Block(f"[[{kind}]]", keys)


def coupled_converters(
    couplings: tuple[Coupling, ...], power: Any, gas: Any, surveys: list[Survey]
) -> Iterator[Block]:
    for name, each in by_name(couplings).items():
        (table, row), (gas_table, gas_row) = each.power_element, each.gas_element
        size = Key("max_p_mw", float(f"{each.peak_mw:.6g}"), "the most that the multinet states")
        keys = (
            Key("name", name),
            *(Key(*pair) for pair in each.keys(power, gas).items()),
            size if each.peak_mw > 0 else _guessed_size(*surveys),
            _guessed_wear(each.kind),
        )
        origin = (
            f"From the multinet's controller {each.controller}. It replaces {table} {row} and "
            f"{gas_table} {gas_row}, which are out of service in this case's networks."
        )
        if each.kind == "electrolyser":
            origin += " It makes hydrogen, where the controller made the network's own gas."
        yield Block(f"[[{each.kind}]]", keys, (origin,))


def offered_blocks(power: Survey, day: date, has_gas: bool) -> Iterator[Block]:
    """Commented out, and each complete as it stands."""
    size_mw = rounded(_SHARE_OF_DEMAND * (power.peak_mw or 1.0))
    place = {"bus": power.best_node, "max_p_mw": size_mw}
    session = {"start": f"{day}T00:00", "end": f"{day}T06:00", "e_mwh": 2 * size_mw}
    heat = {"cop": 3.0, "demand_mw": 2 * size_mw, "max_e_mwh": 8 * size_mw}
    offers = {
        "[[power.flexible_load]]": {"name": "depot", **place, "sessions": [session]},
        "[[power.heat_pump]]": {"name": "district", **place, **heat, "backup_price_per_mwh": 90.0},
    }
    comments = {"[[power.flexible_load]]": ("Demand that can move in time.",)}
    if not has_gas:
        offers["[[electrolyser]]"] = {"name": "plant", **place, "efficiency_percent": 73.0}
        offers["[[gas.hydrogen_tank]]"] = {"name": "tank", "max_e_mwh": 8 * size_mw}
        station = {"name": "station", "max_p_mw": size_mw / 2, "price_per_mwh": 150.0}
        offers["[[gas.hydrogen_offtake]]"] = station
        comments["[[electrolyser]]"] = ("The next three make a hydrogen plant without a gas net.",)
    for header, keys in offers.items():
        own = tuple(Key(*pair) for pair in keys.items())
        yield Block(header, own, comments.get(header, ()), is_commented_out=True)
    yield _UNCERTAINTY


def _offered_keys(size_mw: float) -> Iterator[Key]:
    figures = {"fee_per_mwh": 5.0, "min_q_mvar": -size_mw / 2, "max_q_mvar": size_mw / 2}
    return (Key(name, value, is_offered=True) for name, value in figures.items())


def _guessed_size(power: Survey, gas: Survey) -> Key:
    peaks_mw = [peak for peak in (power.peak_mw, gas.peak_mw) if peak > 0]
    size_mw = rounded(_SHARE_OF_DEMAND * min(peaks_mw, default=1.0))
    return Key("max_p_mw", size_mw, "a tenth of the smaller network's peak demand")


def _guessed_wear(kind: str) -> Key:
    return Key("wear_cost_per_mwh", _WEAR_COST_PER_MWH[kind], "per MWh of electricity")


def read_prices(
    path: Path, day: date | None, column: str | None = None, stated: TableFormat | None = None
) -> Prices:
    """`column`, or else the likeliest price column, on `day` or else on the first whole day."""
    with collected_notices():
        table, day_first = read_lone_table(path, day, stated, _OPTIONS)
        table_format = replace(stated or TableFormat(), day_first=day_first)
        header, *others = [_named(table, column, path)] if column else _likely(table, path)
        timezone = getattr(table.index.tz or zone_shown_by_clock_change(table.index), "key", None)
        if timezone and table.index.tz is None:
            table = read_time_table(path, replace(table_format, case_timezone=timezone))
        label = flaws_of(table).units.get(header)
        table = pick_columns(table, {header: header}, str(path))
        table = in_units(table, {header: PRICE}, str(path))
        if day is None:
            known = table.index[table[header].notna()]
            known = known if len(known) else table.index
            day = next((time for time in known if time == time.normalize()), known[0]).date()
        values = combine_profiles({str(path): table}, needed=[header], day=day)[header]
    codes = currencies_in(f"{header} {label.text} {label.currency}" if label else header)
    currency = min(codes) if len(codes) == 1 else None
    return Prices(values, header, tuple(others), currency, timezone, table_format)


def _named(table: pd.DataFrame, column: str, path: Path) -> str:
    return header_like(column, [*table, *flaws_of(table).text_columns], str(path))


def _likely(table: pd.DataFrame, path: Path) -> list[str]:
    labels = flaws_of(table).units
    filled = list(table.columns[table.notna().any()])
    targets = {name: unit.target for name in labels if (unit := unit_in(labels[name].text))}
    headers = [
        name
        for name in filled
        if targets.get(name) == PRICE or (_PRICE_HEADER.search(name) and not _is_volume(name))
    ]
    if not headers and len(filled) == 1 and filled[0] not in targets:
        return filled
    if not headers:
        raise InputError(
            f"{path} has no column that is headed as a price; its columns of numbers are: "
            f"{listing(filled)}. Name the right one with --price-column."
        )
    return headers


def _is_volume(header: str) -> bool:
    return bool(re.search(r"(?i)volum|load|consum|verbrauch|energ(y|[ií]a)_", header)) and not (
        re.search("(?i)pri[sc]|preis", header)
    )
