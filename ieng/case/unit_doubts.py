"""Figures that are far more likely to be a slip than what their name says. Each is refused."""

import re
from collections.abc import Iterator

import numpy as np
from pandapipes import pandapipesNet

from ieng.case.case import Case
from ieng.case.limits import stated_limit
from ieng.case.series import element_values, elements
from ieng.columns import in_service, numbers
from ieng.devices import TRADED_KINDS
from ieng.files.tables.currency import currencies_in
from ieng.fluids import friction_model, normal_density
from ieng.messages import listing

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
_MJ_PER_KWH = 3.6
_PLACEHOLDER_KWH = 100.0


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
            yield f"gas.{key} is {value:g}, which looks like MJ. Write {value / _MJ_PER_KWH:.4g}."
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
