"""The units that a file states, and their conversion to those of a case."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from ieng.errors import InputError
from ieng.files.clock import row_ends, row_steps
from ieng.files.notices import notify
from ieng.files.tables.numbers import UnitLabel, flaws_of, with_flaws
from ieng.files.tables.table_format import ENTRY

PRICE, MW, MVAR, KG_PER_S, FACTOR = "per MWh", "MW", "Mvar", "kg/s", "a factor"
NM3_PER_H, CO2 = "Nm3/h", "t/MWh"

_HOUR = pd.Timedelta(hours=1)
_IN_MILLIONS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_CENTS = (
    r"cents?|c[eé]ntim[eo]s?|cts?|ct?€|ct?eur|€c(?:ent|t)?|eur?o?[ -]?c(?:en)?t|¢|c"
    r"|p|pence|[øöo]re|rp|snt|gr"
)
_MONEY = r"eur(?:os?)?|usd|gbp|chf|pln|dkk|sek|nok|czk|[€$£]"
_PER = r"(?: ?/ ?|[ _](?:per|pro|je|par|por)[ _])"
_UNIT = re.compile(
    r"(?<![^\W_])(?:"
    rf"(?:(?P<cents>{_CENTS})|{_MONEY})\.?(?:{_PER}|[ _])(?P<priced>[kmg]?)wh"
    rf"|(?:{_CENTS}|{_MONEY}){_PER}(?P<other_price>therm|mmbtu|gj|[ns]?m[3³]|kg)"
    r"|(?P<prefix>[kmg]?)(?P<base>w|var|va)(?P<hours>h)?"
    r"(?:(?P<hourly>/h)|/ ?(?:\d+ ?min|step|interval|hh))?"
    r"|(?P<mass>kg|t)(?:/|_per_)(?P<time>[sh])|(?P<volume>[ns]?m[3³](?:/[hs])?)|(?P<percent>%)"
    r")(?![^\W_]|/)",
    re.IGNORECASE,
)
_EMISSION = re.compile(
    rf"(?i)(?<![a-z])(?P<mass>g|kg|t)(?:[ _]?co[2₂][ _-]?(?:eq?)?)?{_PER}(?P<priced>[kmg])wh"
)
_PLAIN = re.compile(r"(?i)p\.?u\.?|-|1|factor")
_OF_ONE_ELEMENT = re.compile(r"\w+\..+\.\w+")
_IN_A_COMMENT = re.compile(r"(?i)(?:\bin|units?\W|einheit\W)\s*([^\s,;]+)|(\S+/[km]wh)")
_AMONG = " and "
_LARGEST_FRACTION = 1.5  # no column in percent stays below this through a whole file
_REGISTER = re.compile(r"(?i)z(ä|ae)hlerstand|meterstand|cumul|kumul|meter[ _]reading")

_CROWNS = "DKK SEK NOK ISK"
_DOLLARS = "USD CAD AUD NZD SGD MXN"
_ANY_CASE = "EUR USD GBP CHF PLN DKK SEK NOK CZK HUF"
_CAPITALS = "RON BGN ISK TRY UAH CAD AUD NZD SGD MXN JPY CNY INR KRW BRL ZAR"
_PER_ENERGY = r"(?= ?/ ?[km]wh)"
_SPELLINGS = {
    **{code: code for code in _ANY_CASE.split()},
    **{f"(?-i:{code})": code for code in _CAPITALS.split()},
    "euros?": "EUR",
    f"pence|p{_PER_ENERGY}": "GBP",
    f"kr|[øöo]re{_PER_ENERGY}": _CROWNS,
    f"zł|gr{_PER_ENERGY}": "PLN",
    f"rp{_PER_ENERGY}": "CHF",
}
_SIGNS = {"€": "EUR", "£": "GBP", "$": _DOLLARS}


@dataclass(frozen=True)
class Unit:
    spelling: str
    target: str | None
    """What it converts to; None if ieng cannot convert it."""
    scale: float = 1.0
    is_per_step: bool = False


def unit_in(text: str) -> Unit | None:
    """The unit in a header such as "Preis [ct/kWh]", "load_kw" or "Output in W"."""
    if _PLAIN.fullmatch(text.strip()):
        return Unit(text, FACTOR)
    text = text.rpartition(".")[2] if _OF_ONE_ELEMENT.fullmatch(text) else text
    text = re.sub(
        r"(?<=[A-Za-z][a-z])(?=[KM][Ww]|kW|Per|Ct|Cent|EUR|Eur)|(?<=Wh)(?=[A-Z][a-z])", " ", text
    )
    if emission := _EMISSION.search(text):
        tonnes = {"g": 1e-6, "kg": 1e-3, "t": 1.0}[emission["mass"].lower()]
        return Unit(emission[0], CO2, round(tonnes / _IN_MILLIONS[emission["priced"].lower()], 12))
    found = [match for match in _UNIT.finditer(text) if _is_meant(match, text)]
    enclosed = [match for match in found if re.search(r"[\[(][^\])]*$", text[: match.start()])]
    return _unit((enclosed or found)[-1]) if found else None


def _is_meant(match: re.Match[str], text: str) -> bool:
    """Not the size in "PV 30 kW", nor the compass point in "Feeder W"."""
    before = text[: match.start()]
    is_word = match["base"] and not match["prefix"] and not match["hours"]
    if is_word or match["volume"]:
        return match[0] == text.strip() or bool(re.search(r"(?:[\[(_]|\bin )$", before))
    return not re.search(r"(?<![\w.])\d[\d.,]* $", before) or match["priced"] is not None


def _unit(match: re.Match[str]) -> Unit:
    if match["priced"] is not None:
        in_money = 0.01 if match["cents"] else 1.0
        return Unit(match[0], PRICE, round(in_money / _IN_MILLIONS[match["priced"].lower()], 9))
    if match["base"]:
        target = {"w": MW, "var": MVAR}.get(match["base"].lower())
        is_per_step = bool(match["hours"] and not match["hourly"])
        return Unit(match[0], target, _IN_MILLIONS[match["prefix"].lower()], is_per_step)
    if match["mass"]:
        kg = 1000 if match["mass"].lower() == "t" else 1
        return Unit(match[0], KG_PER_S, kg / (3600 if match["time"].lower() == "h" else 1))
    if (volume := (match["volume"] or "").lower()).startswith("n"):  # any other needs its state
        return Unit(match[0], NM3_PER_H, 3600 if volume.endswith("/s") else 1, "/" not in volume)
    return Unit(match[0], FACTOR, 0.01) if match["percent"] else Unit(match[0], None)


def unit_in_comments(name: str, comments: Iterable[str]) -> UnitLabel | None:
    """The unit that comments give for this column, or else all that they give."""
    own = re.compile(rf"(?i)(?<!\w){re.escape(name)}(?:( in [^\s,;]+)|:.*(\([^()]+\)))")
    for line in comments:
        if (found := own.search(line)) and (found[2] or unit_in(found[1])):
            return UnitLabel(found[1] or found[2], "column")
    spellings = [unit.spelling for unit in _units_among(comments)]
    return UnitLabel(_AMONG.join(spellings), "file") if spellings else None


def _units_among(comments: Iterable[str]) -> list[Unit]:
    words = (one or other for line in comments for one, other in _IN_A_COMMENT.findall(line))
    units = {unit_in(word.strip(".")) for word in words}
    return sorted(filter(None, units), key=lambda unit: unit.spelling)


def unit_for(label: UnitLabel, target: str, name: str, source: str) -> Unit | None:
    """Of the units that are given for a whole file, only the one of the right kind counts."""
    if label.origin != "file":
        return unit_in(label.text)
    stated = [unit for unit in map(unit_in, label.text.split(_AMONG)) if unit]
    units = [unit for unit in stated if unit.target == target]
    if target == MVAR and not units:  # "all values in kW" stands for kvar too
        units = [replace(unit, target=MVAR) for unit in stated if unit.target == MW]
    if len({(unit.scale, unit.is_per_step) for unit in units}) > 1:
        raise InputError(
            f"{source} names several units ({label.text}), and none for the column {name!r}. "
            f"Set units {ENTRY}."
        )
    return units[0] if units else None


def target_of(key: str) -> str:
    """The unit that a key or an element's column carries in its name."""
    endings = {
        "co2_t_per_mwh": CO2,
        "_per_mwh": PRICE,
        "_mw": MW,
        "_mvar": MVAR,
        "_kg_per_s": KG_PER_S,
    }
    return next((unit for end, unit in endings.items() if key.casefold().endswith(end)), FACTOR)


def without_unit(header: str) -> str:
    """ "load" for "load [%]", and any other header as it is."""
    found = re.fullmatch(r"(.+?) ?[\[(]([^\])]+)[\])]", header)
    return found[1] if found and unit_in(found[2]) else header


def element_targets(names: Iterable[str]) -> dict[str, str]:
    """The units of the columns that are named as load.3.p_mw is."""
    targets = {name: target_of(name) for name in names if _OF_ONE_ELEMENT.fullmatch(name)}
    return {name: target for name, target in targets.items() if target != FACTOR}


def in_units(
    table: pd.DataFrame,
    targets: Mapping[str, str],
    source: str,
    in_kg_per_s: Mapping[str | None, float] | None = None,
) -> pd.DataFrame:
    """The table with each column of `targets` in that unit. Each conversion is a notice.

    `in_kg_per_s` is what a MW and a normal cubic metre per hour are of the case's gas.
    """
    flaws = flaws_of(table)
    converted = {}
    told: dict[Unit, list[str]] = {}
    for name in table.columns.intersection(list(targets)):
        label = flaws.units.get(name)
        target = targets[name]
        unit = unit_for(label, target, name, source) if label else None
        if label is None or unit is None or _PLAIN.fullmatch(unit.spelling):
            continue
        if target == PRICE and unit.target == MW:  # "price_kwh" is per kWh
            if not unit.is_per_step:
                continue
            in_money = 0.01 if re.search(r"(?i)(?<![a-z])(cents?|ct)(?![a-z])", label.text) else 1
            unit = Unit(f"per {unit.spelling}", PRICE, round(in_money / unit.scale, 9))
        if target == KG_PER_S and in_kg_per_s and unit.target in in_kg_per_s:
            unit = replace(unit, target=KG_PER_S, scale=unit.scale * in_kg_per_s[unit.target])
        key = f'units = {{ "{name}" = "{unit.spelling}" }} {ENTRY}'
        if target == FACTOR and label.origin != "user":
            # Cells such as "60%", and those that a spreadsheet shows so, are fractions already.
            if unit.target == FACTOR and table[name].abs().max() > _LARGEST_FRACTION:
                converted[name] = _converted(table[name], unit)
                told.setdefault(unit, []).append(name)
        elif target not in (unit.target, FACTOR):
            raise InputError(
                f"{source}: the column {name!r} is in {unit.spelling}, which ieng cannot "
                f"convert to {target}. Choose another column or convert it; if the header is "
                f"wrong, set units {ENTRY}."
            )
        elif unit.scale != 1 or unit.is_per_step:
            if unit.is_per_step and label.origin != "user" and _REGISTER.search(label.text):
                raise InputError(
                    f"{source}: {label.text!r} seems to hold a meter's running total. Give the "
                    f"energy of each step, or if it is that, set {key}."
                )
            converted[name] = _converted(table[name], unit)
            told.setdefault(unit, []).append(name)
    for unit, names in told.items():
        listed = ", ".join(map(repr, names[:5])) + f" and {len(names) - 5} more" * (len(names) > 5)
        per_step = " per step" * unit.is_per_step
        notify(f"{source}: {listed} is converted from {unit.spelling}{per_step} to {unit.target}.")
    if not converted:
        return table
    units = {name: label for name, label in flaws.units.items() if name not in converted}
    result = table.copy()
    result[list(converted)] = pd.DataFrame({n: v.to_numpy() for n, v in converted.items()}).values
    return with_flaws(result, replace(flaws, units=units))


def _converted(values: pd.Series, unit: Unit) -> pd.Series:
    # Dividing by 1000 is exact where multiplying by 0.001 is not.
    values = values * unit.scale if unit.scale >= 1 else values / float(f"{1 / unit.scale:.12g}")
    if unit.is_per_step:
        times = values.index.unique()
        steps = row_steps(times, _HOUR)
        if steps.min() >= pd.Timedelta(days=1):
            steps = row_ends(times, steps) - times
        values = values / pd.Series(steps / _HOUR, times)[values.index].to_numpy()
    return values


def words(header: str) -> str:
    """A header with its words apart: "HourUTC" is "Hour UTC"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=UTC)(?=[A-Z])", " ", header)


def currencies_in(text: str) -> frozenset[str]:
    """The ISO codes that the text can stand for: several for "kr", and none if it names none."""
    found = [codes for sign, codes in _SIGNS.items() if sign in text]
    found += [
        codes
        for spelling, codes in _SPELLINGS.items()
        if re.search(rf"(?i)(?<![^\W_])(?:{spelling})(?![^\W_])", words(text))
    ]
    plain = [codes for codes in found if " " not in codes]
    return frozenset(" ".join(plain or found).split())
