"""Columns and figures that would be read otherwise than they were meant. Each is refused."""

import re
from collections import defaultdict
from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np
from pandapipes import pandapipesNet

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.assumptions import standing
from ieng.case.case import Case
from ieng.case.column_units import column_currencies, price_columns
from ieng.case.data import CaseData
from ieng.case.inputs import DEFAULT_LIMITS, LIMITED_TABLES, CaseInputs, own_limit, stated_limit
from ieng.case.series import element_values, elements
from ieng.columns import in_service, numbers
from ieng.devices import TRADED_KINDS
from ieng.devices.tap.controllers import unfollowed_controllers
from ieng.files.tables.table_format import ENTRY
from ieng.files.tables.units import FACTOR, KG_PER_S, MW, Unit, currencies_in, unit_for, unit_in
from ieng.fluids import MJ_PER_KWH, friction_model, normal_density
from ieng.messages import listing
from ieng.schema import fold

_LARGE_FACTOR = 5.0  # above this, a column more likely holds MW or percent
_UNIT_VALUES = (1.0, 1e-3, 1e-6)  # in a table, these make a factor a power in MW, kW or W
_YIELD_RATIO = 100  # "kW" from 0 to 1 for a plant of so many kW is the yield of each kW
_TYPO = 0.75  # as "laod" is of "load"
_OF_ONE_ELEMENT = re.compile(r"([a-z_3]+)\.-?\d+\.\w+(.*)")

_USUAL_PU = (0.9, 1.5)  # of a highest voltage. Other large figures are placeholders
_LEAST_KELVIN = 150.0  # natural gas is liquid at about 110 K, and no net is at 150 degrees Celsius
_LEAST_ROUGHNESS_MM = 1e-3  # drawn tube has 0.0015, and polyethylene 0.007
_LIGHTEST_NATURAL_GAS = 0.66  # kg/m3; methane has 0.67 even at 20 degrees Celsius
_HEAVIEST_HYDROGEN = 0.1  # kg/m3
_MOST_KWH = {  # well above any natural gas, and well below the same figure in MJ
    "hhv_kwh_per_kg": 20.0,
    "min_hhv_kwh_per_m3": 20.0,
    "min_wobbe_kwh_per_m3": 25.0,
    "max_wobbe_kwh_per_m3": 25.0,
}
_LEAST_PERCENT = {  # a value between 0 and this looks like a fraction
    "power.max_loading_percent": 1.5,
    "uncertainty.load_percent": 0.5,
    "uncertainty.sgen_percent": 0.5,
    "uncertainty.coverage_percent": 1.01,
    "gas.uncertainty.sink_percent": 0.5,
}
_PLACEHOLDER_KWH = 100.0

_OTHER_FLOWS = ("distributed_slack", "tdpf")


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


def unit_problems(case: Case) -> Iterator[str]:
    yield from (f"{case.origins.settings}: {each}" for each in _keys(case))
    if case.power is not None:
        yield from (f"{case.origins.power}: {each}" for each in _power_limits(case))
    if case.gas is not None:
        for each in (*_temperatures(case), *_roughness(case), *_unseen_hydrogen(case)):
            yield f"{case.origins.gas}: {each}"


def is_hydrogen_net(net: pandapipesNet) -> bool:
    return _normal_density(net) < _HEAVIEST_HYDROGEN


def _keys(case: Case) -> Iterator[str]:
    settings = case.settings
    percents = {key: (settings.at(key), least) for key, least in _LEAST_PERCENT.items()}
    for name, group in (settings.at("uncertainty.group") or {}).items():
        least = _LEAST_PERCENT["uncertainty.load_percent"]
        percents |= {f"uncertainty.group.{name}.{key}": (value, least) for key, value in group}
    for key, (value, least) in percents.items():
        if isinstance(value, float) and 0 < value < least:
            yield f"{key} is {value:g} %, which looks like a fraction. Write {100 * value:g}."
    for key, most in _MOST_KWH.items() if case.gas is not None else ():
        value = settings.at(f"gas.{key}") or 0.0
        if key == "hhv_kwh_per_kg":  # the lighter a gas, the more a kilogram of it holds
            most *= max(_LIGHTEST_NATURAL_GAS / _normal_density(case.gas), 1) ** 0.5
        if value > most and (value < _PLACEHOLDER_KWH or not key.startswith("max_")):
            yield f"gas.{key} is {value:g}, which looks like MJ. Write {value / MJ_PER_KWH:.4g}."
    for kind in TRADED_KINDS if "EUR" not in (currencies_in(settings.currency)) else ():
        for device in settings.entries(kind):
            if device.start_cost is None and device.rules.start_cost:
                yield (
                    f"the start cost of the technology of {kind.table} '{device.name}' is a figure "
                    f"in EUR. Give its start_cost in {settings.currency}."
                )


def _power_limits(case: Case) -> Iterator[str]:
    highest = stated_limit(case, "bus", "max_vm_pu")
    in_kv = highest / numbers(elements(case, "power", "bus"), "vn_kv")
    is_scaled = (highest / 100).between(*_USUAL_PU) | (in_kv.between(*_USUAL_PU) & (highest > 2))
    if len(buses := highest.index[is_scaled]):
        yield (
            f"max_vm_pu is {highest[buses[0]]:g} at bus {listing(buses)}, which looks like percent "
            "or kV, and would limit nothing. Write it per unit, such as 1.05."
        )


def _temperatures(case: Case) -> Iterator[str]:
    for table, column in (("junction", "tfluid_k"), ("ext_grid", "t_k")):
        rows = elements(case, "gas", table)
        is_cold = in_service(rows) & (numbers(rows, column) < _LEAST_KELVIN)
        if table == "ext_grid" and len(rows):
            is_cold &= rows["type"].isin(["t", "pt"])
        if is_cold.any():
            yield (
                f"{table} {listing(rows.index[is_cold])} has a {column} below {_LEAST_KELVIN:g} K, "
                "which looks like degrees Celsius. Add 273.15."
            )


def _roughness(case: Case) -> Iterator[str]:
    assert case.gas is not None
    if friction_model(case.gas) != "nikuradse":
        return
    pipes = elements(case, "gas", "pipe")
    is_smooth = numbers(pipes, "k_mm").between(0, _LEAST_ROUGHNESS_MM, inclusive="left")
    if (is_smooth := is_smooth & in_service(pipes) & (numbers(pipes, "length_km") > 0)).any():
        yield (
            f"pipe {listing(pipes.index[is_smooth])} has a roughness k_mm below "
            f"{_LEAST_ROUGHNESS_MM:g}, for which pandapipes' default friction is far too low. Give "
            "it in mm, such as 0.007 for polyethylene or 0.1 for steel. For smooth pipes, save the "
            'net with set_user_pf_options(net, friction_model="colebrook").'
        )


def _unseen_hydrogen(case: Case) -> Iterator[str]:
    """The shares count only what electrolysers and tanks add to the net's own gas."""
    assert case.gas is not None
    sources, fluid = elements(case, "gas", "source"), case.gas.fluid
    if len(sources) and not is_hydrogen_net(case.gas):
        words = sources.filter(["type", "name"]).astype(str)
        is_named = words.map(lambda text: bool(re.search("(?i)hydrogen|wasserstoff", text)))
        is_named = is_named.any(axis="columns") | words["type"].str.fullmatch("(?i)h2")
        feeds = (element_values(case, "gas", "source", "mdot_kg_per_s") > 0).any()
        if len(found := sources.index[is_named & feeds]):
            yield (
                f"source {listing(found)} is marked as hydrogen by its type or name, but a source "
                "feeds the net's own gas. Take it out of service and add an electrolyser there. If "
                "it does feed natural gas, change that type or name."
            )
    limit = case.settings.at("gas.max_h2_percent")
    is_blend = _normal_density(case.gas) < _LIGHTEST_NATURAL_GAS or "% hydrogen" in str(fluid.name)
    if is_blend and limit is not None and limit < 100:
        yield (
            f"the fluid {fluid.name!r} holds hydrogen already, which max_h2_percent would not "
            "count. Give the net its natural gas as its fluid or, for a net that takes any share "
            "of hydrogen, set max_h2_percent = 100."
        )


def _normal_density(net: pandapipesNet) -> float:
    fluid = net.get("fluid")
    if "density" not in getattr(fluid, "all_properties", ()):  # refused with the net's tables
        return np.inf
    return normal_density(fluid)


def unheeded_statements(case: Case) -> Iterator[str]:
    if case.power is not None:
        found = (*_options(case), *_half_limits(case), *unfollowed_controllers(CaseInputs(case)))
        yield from (f"{case.origins.power}: {each}" for each in found)
        yield from (f"{case.origins.settings}: {each}" for each in _widened_limits(case))


def _options(case: Case) -> Iterator[str]:
    assert case.power is not None
    options = case.power.get("user_pf_options") or {}
    for name in filter(options.get, _OTHER_FLOWS):
        yield (
            f"its user_pf_options set {name}, which gives another power flow than the one that "
            "ieng schedules. Remove that option."
        )
    if options.get("trafo_loading") == "power" and case.settings.at("power.loading") is None:
        yield (
            'its user_pf_options set trafo_loading = "power". Set loading under [power] to "power" '
            'or "current", for lines and transformers alike.'
        )


def _half_limits(case: Case) -> Iterator[str]:
    assert case.power is not None
    lines = case.power.line
    is_unrated = numbers(lines, "max_i_ka").isna() & (numbers(lines, "max_loading_percent") > 0)
    if (is_unrated := is_unrated & in_service(lines)).any():
        yield (
            f"line {listing(lines.index[is_unrated])} has a max_loading_percent and no max_i_ka, "
            "so that limit cannot be judged. Give its max_i_ka, or 0 for a line without a limit."
        )


def _widened_limits(case: Case) -> Iterator[str]:
    """A key may overrule the net's limits. A guess may not."""
    for guess in standing(case.assumptions, case.settings):
        if guess.key[:1] != ("power",) or (key := str(guess.key[-1])) not in DEFAULT_LIMITS:
            continue
        sign = -1 if key.startswith("min_") else 1
        for table in LIMITED_TABLES[key]:
            own = own_limit(case, table, key)
            own = own if table == "bus" else own.fillna(DEFAULT_LIMITS[key])  # the rating itself
            if len(widened := own.index[sign * (guess.value - own) > 0]):
                yield (
                    f"{key} = {guess.value:g} is marked ASSUMED, and is wider than the net's own "
                    f"limit of {table} {listing(widened)}. Delete the key, or its mark."
                )
