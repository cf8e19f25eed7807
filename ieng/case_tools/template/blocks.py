"""The tables of a new case.toml."""

from datetime import date

from ieng.case.case_file import FORMAT
from ieng.case_tools.template.folder import PROFILES_FILE
from ieng.case_tools.template.prices import Prices
from ieng.case_tools.template.survey import Survey
from ieng.case_tools.template.toml import Block, Key
from ieng.messages import listing

_INTRODUCTION = (
    "Written by `ieng init`. Each guess is marked ASSUMED: put your own figure in its place, and "
    "delete the mark. Until then, every result repeats it. `ieng check` shows what is understood, "
    "and `ieng run` schedules the day."
)
BARGAINING = Block(
    "[bargaining]",
    (Key("criterion", "sure_gain"), Key("power_weight", 0.5, "equal shares of the gain")),
)
OPTIONAL = (
    Block(
        "[uncertainty]",
        (Key("load_percent", 5.0), Key("sgen_percent", 15.0)),
        ("For a plan that holds under forecast error, remove the # from the next three lines.",),
        is_commented_out=True,
    ),
)


def top_block(export: Prices | None) -> Block:
    currency = export.currency if export else None
    keys = [
        Key("format", FORMAT),
        Key("currency", currency or "EUR", "" if currency else "of every price and cost"),
    ]
    if export and export.timezone:
        keys.append(Key("timezone", export.timezone))
    return Block("", tuple(keys), (_INTRODUCTION,))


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
    for name in ("day_first", "timezone", "stamps", "decimal", "where"):
        if (value := getattr(export.table_format, name)) not in (None, {}):
            keys.append(Key(name, value))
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
    )
    return Block("[power]", keys, _remarks(survey))


def gas_block(network: str, gas: Survey) -> Block:
    keys = (
        Key("network", network),
        Key("price_per_mwh", 35.0, "a wholesale price, on the higher heating value"),
        *gas.keys,
    )
    return Block("[gas]", keys, _remarks(gas))


def _remarks(survey: Survey) -> tuple[str, ...]:
    return (
        *(f"PROBLEM, to be mended in the network: {fault}" for fault in survey.faults),
        *(f"Note: {note}" for note in survey.notes),
        *(f"ASSUMED: {text}" for text in survey.assumptions),
    )
