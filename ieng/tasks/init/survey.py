"""Simulate the nets of a new case, to choose a load level and limits that they can hold.

The yardstick is the schedule that is always open to an operator: nothing traded, batteries idle
and generation curtailed. If that holds every limit, the case has a solution.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from pandapipes import pandapipesNet
from pandapower import pandapowerNet

from ieng.case.case import Case
from ieng.case.checks import check_case
from ieng.case.data import Origins
from ieng.case.doubts import is_hydrogen_net
from ieng.case.inputs import DEFAULT_LIMITS, LIMITED_TABLES, own_limit
from ieng.case.series import elements, profile_names, used_columns
from ieng.case.uncertainty import LOAD_TABLES
from ieng.columns import column, in_service, numbers
from ieng.errors import InputError
from ieng.files.clock import usual_step
from ieng.files.networks.read import simbench_profiles
from ieng.grids.gas.convert import gas_grid, gas_notices
from ieng.grids.idle import idle_schedule
from ieng.grids.power.convert import power_grid, power_notices
from ieng.messages import listing
from ieng.replay import validate
from ieng.result.description import total_mw
from ieng.tasks.check import worst_of_each_kind
from ieng.tasks.init.toml import Key, values
from ieng.verdict import Validation, Violation

_LEVELS = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)
_HEADROOM = 1.05  # for forecast error
_BATTERY_HOURS = 2.0
_USUAL_BLENDS = "by volume; 2, 10 and 20 are usual"

DEFAULT_DAY = date(2025, 4, 15)

# Invented shapes of a spring weekday, at every second hour from midnight. Factors peak at 1.
_SHAPES = {
    "load": (0.45, 0.38, 0.38, 0.55, 0.75, 0.75, 0.8, 0.72, 0.72, 1.0, 0.92, 0.65),
    "solar": (0.0, 0.0, 0.0, 0.0, 0.3, 0.65, 0.8, 0.7, 0.4, 0.08, 0.0, 0.0),
    "wind": (0.6, 0.65, 0.65, 0.55, 0.45, 0.4, 0.4, 0.45, 0.45, 0.35, 0.4, 0.5),
    "steady": (1.0,) * 12,
    "gas": (0.5, 0.5, 0.6, 1.0, 0.95, 0.8, 0.72, 0.7, 0.78, 0.9, 0.85, 0.62),
    "price": (65.0, 55.0, 55.0, 85.0, 110.0, 45.0, 8.0, 5.0, 50.0, 130.0, 145.0, 90.0),
}
_WORDS_OF_KIND = {"wind": r"wind|\bwp|wka|wea\b", "steady": "chp|bhkw|bio|hydro|diesel|fuel"}
_SHARE_OF_TRANSFORMERS = 0.6


@dataclass(frozen=True)
class Survey:
    """What a simulation of one net suggests."""

    profiles: pd.DataFrame
    keys: tuple[Key, ...]
    assumptions: tuple[str, ...]
    notes: tuple[str, ...]
    faults: tuple[str, ...]
    """Broken limits that no setting mends."""
    peak_mw: float
    best_node: int
    """The bus or junction where a converter is least likely to meet a limit."""


def battery_keys(net: pandapowerNet) -> list[tuple[Key, ...]]:
    """The entries that give each battery in service a usable range. Like rows share one."""
    rows = net.storage[in_service(net.storage)]
    names = ("max_p_mw", "min_p_mw", "sn_mva", "p_mw", "max_e_mwh", "min_e_mwh", "soc_percent")
    alike: dict[tuple[Key, ...], list[int]] = {}
    for index, row in pd.DataFrame({name: numbers(rows, name) for name in names}).iterrows():
        if keys := tuple(_completing_keys(row)):
            alike.setdefault(keys, []).append(int(index))
    entries = []
    for keys, indices in alike.items():
        index_key = Key("index", indices if len(indices) > 1 else indices[0])
        entries.append(keys if len(indices) == len(rows) > 1 else (index_key, *keys))
    return entries


def _completing_keys(row: pd.Series) -> Iterator[Key]:
    sizes = (row.max_p_mw, row.min_p_mw, row.sn_mva, row.p_mw, row.max_e_mwh / _BATTERY_HOURS)
    rating_mw = next((abs(float(size)) for size in sizes if abs(size) > 0), 0.0)
    if (row.max_p_mw > 0) != (row.min_p_mw < 0):
        yield Key("symmetric_rating", True, "the network allows or rates only one direction")
    elif not row.max_p_mw > 0:
        yield Key("max_p_mw", rating_mw, "the network allows or rates no charging")
        yield Key("min_p_mw", -rating_mw, "the network allows or rates no discharging")
    if not row.max_e_mwh > 0:
        capacity_mwh = _BATTERY_HOURS * rating_mw + float(np.nan_to_num(row.min_e_mwh))
        yield Key("max_e_mwh", capacity_mwh, f"{_BATTERY_HOURS:g} hours at full power")
    if row.soc_percent < 0 or row.soc_percent > 100:
        yield Key("soc_percent", 50.0, "the network's level is outside 0 to 100 %")
    elif row.soc_percent == 0 and row.max_p_mw == 0:  # SimBench's fillers
        yield Key("soc_percent", 50.0, "the network's level of 0 is taken for a filler")


@dataclass
class Profiles:
    """Columns over a day, and what was assumed for them."""

    times: pd.DatetimeIndex
    demand: dict[str, np.ndarray] = field(default_factory=dict)
    """These fall together if the network cannot carry its load."""
    others: dict[str, np.ndarray] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)

    def shape(self, kind: str) -> np.ndarray:
        hours = self.times.hour + self.times.minute / 60
        return np.interp(hours, np.arange(0, 24, 2), _SHAPES[kind], period=24)

    def frame(self, level: float = 1.0) -> pd.DataFrame:
        demand = {name: level * column for name, column in self.demand.items()}
        return pd.DataFrame(demand | self.others, index=self.times).round(9)


def survey_power(net: pandapowerNet, profiles: Profiles, source: str) -> Survey:
    """The load level, the limits and the strongest bus of a power net."""
    sgens = net.sgen[in_service(net.sgen)]
    consuming = [int(index) for index in sgens.index[numbers(sgens, "p_mw") < 0]]
    keys = [Key("fixed_sgens", consuming, "they consume power")] if consuming else []
    settings = values(keys) | {"storage": [values(entry) for entry in battery_keys(net)]}
    case = Case(net, None, profiles.frame(), import_price_per_mwh=0.0, settings={"power": settings})
    case.origins = Origins(power=source)
    check_case(case)

    level, assumptions = _bearable_level(case, profiles, total_mw(case, *LOAD_TABLES), source)
    case = case.replace(profiles=profiles.frame(level))
    verdict = _fallback(case)
    limits = power_limits(case, verdict)
    if any(found.quantity == "vm_pu" for found in verdict.violations):
        power = case.settings.at("power").model_copy(update=values(limits))
        verdict = _fallback(
            case.replace(settings=case.settings.model_copy(update={"power": power}))
        )
    vm_pu = _state(verdict, "bus", "vm_pu").min()
    supplied = vm_pu.dropna()
    at_loads = supplied[supplied.index.isin(net.load["bus"])]
    return Survey(
        case.profiles[used_columns(case)],
        (*keys, *limits),
        (*profiles.assumptions, *assumptions),
        tuple(power_notices(case)),
        _faults(verdict),
        float(total_mw(case, *LOAD_TABLES).max()),
        int((at_loads if len(at_loads) else supplied).idxmax()),
    )


def survey_gas(net: pandapipesNet, profiles: Profiles, source: str) -> Survey:
    """The demand level, the heating value, the limits and the main gate of a gas net."""
    keys = _heating_value(net)
    is_floored = numbers(net.junction, "min_p_bar").notna().any()
    keys.append(
        Key("max_h2_percent", 100.0)
        if is_hydrogen_net(net)
        else Key("max_h2_percent", 10.0, _USUAL_BLENDS)
    )
    settings = values(keys) | ({} if is_floored else {"min_p_bar": 0.0})
    case = Case(None, net, profiles.frame(), gas_price_per_mwh=0.0, settings={"gas": settings})
    case.origins = Origins(gas=source)
    check_case(case)

    demand_mw = gas_grid(case).nodes.demand_mw.sum(axis=0)
    level, assumptions = _bearable_level(case, profiles, demand_mw, source)
    case = case.replace(profiles=profiles.frame(level))
    verdict = _fallback(case)
    if any(found.quantity == "reverse_flow_mw" for found in verdict.violations):
        sources = {name or "source": 0.0 for name in profile_names(elements(case, "gas", "source"))}
        without = case.replace(profiles=case.profiles.assign(**sources))
        if not _faults(calmer := _fallback(without)):
            case, verdict = without, calmer
            assumptions.append("gas sources are off, since they drive a regulator backwards.")
    lowest_bar = _state(verdict, "junction", "p_bar").min(axis=None)
    reason = f"a tenth below the lowest pressure without trade, {lowest_bar:.4g} bar"
    if not is_floored:
        keys.append(Key("min_p_bar", max(0.0, rounded(0.9 * lowest_bar, math.floor)), reason))
    gate_mw = _state(verdict, "gas_ext_grid", "p_mw")
    if any(found.quantity == "gas_export_mw" for found in verdict.violations):
        taken_mw = -gate_mw.min(axis=None)
        reason = f"a gate takes in up to {taken_mw:.3g} MW even without trade"
        keys.append(Key("max_export_mw", rounded(1.2 * taken_mw, math.ceil), reason))
    gates = net.ext_grid[in_service(net.ext_grid)]
    return Survey(
        case.profiles[used_columns(case)],
        tuple(keys),
        (*profiles.assumptions, *assumptions),
        tuple(gas_notices(case)),
        _faults(verdict),
        float(level * demand_mw.max()),
        int(gates.at[gate_mw[gates.index].sum().idxmax(), "junction"]),
    )


def rounded(value: float, direction: Callable[[float], int] = round) -> float:
    """To two significant digits, so that a guess does not look like a measurement."""
    if not value > 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{direction(value / unit) * unit:.2g}")


def _fallback(case: Case) -> Validation:
    """Every sgen that may be curtailed is at the least that it can give."""
    schedule = idle_schedule(case)
    if case.settings.power:
        sgens = power_grid(case).generators
        for index, least_mw in zip(
            sgens.index[sgens.curtailable], sgens.min_p_mw[sgens.curtailable], strict=True
        ):
            name = column("sgen", index, "p_mw")
            schedule[name] = schedule[name].clip(upper=least_mw)
    return validate(case, schedule)


def _bearable_level(
    case: Case, profiles: Profiles, demand_mw: np.ndarray, source: str
) -> tuple[float, list[str]]:
    """The highest share of its demand that the net carries, from one replay of the peak step."""
    peak = int(demand_mw.argmax())
    ladder = pd.DataFrame([profiles.frame(_HEADROOM * level).iloc[peak] for level in _LEVELS])
    ladder.index = pd.date_range(case.times[0], periods=len(_LEVELS), freq="h")
    violations = _fallback(case.replace(profiles=ladder)).violations
    unsolved = {found.step for found in violations if found.quantity == "converged"}
    overloads = [found for found in violations if _eases_with_less_demand(found)]
    solved = [step for step in range(len(_LEVELS)) if step not in unsolved]
    if not solved:
        raise InputError(
            f"{source}: the network has no solution, even at {_LEVELS[-1]:.0%} of its demand. "
            "Make it solve with runpp or pipeflow first."
        )
    step = next((s for s in solved if all(found.step != s for found in overloads)), solved[0])
    if step == 0:
        return 1.0, []
    at_full = [found for found in overloads if found.step == 0]
    worst = max(at_full, key=lambda found: abs(found.value - found.limit))
    finding = Violation(worst.element, worst.quantity, None, None, worst.value, worst.limit)
    return _LEVELS[step], [
        f"demand in {Path(source).name} is lowered to {_LEVELS[step]:.0%}, in the profiles. At "
        f"its full size and {_HEADROOM - 1:.0%} more, the network fails ({finding})."
    ]


def _eases_with_less_demand(found: Violation) -> bool:
    if found.quantity in ("vm_pu", "p_bar"):
        return found.value < found.limit
    return found.quantity in ("converged", "loading_percent", "import_mw", "p_rise_bar")


def power_limits(case: Case, verdict: Validation) -> list[Key]:
    """The usual limits where the net has none. Only a usual voltage gives way to the net's own."""
    keys = []
    for name, limit in DEFAULT_LIMITS.items():
        if any(own_limit(case, table, name).notna().any() for table in LIMITED_TABLES[name]):
            continue
        sign, reason = (-1 if name.startswith("min_") else 1), "the network gives no limit"
        found = (each for each in verdict.violations if each.quantity == "vm_pu" == name[4:])
        if broken := [sign * each.value for each in found if sign * (each.value - limit) > 0]:
            limit = sign * math.ceil(100 * max(broken) + 1) / 100
            reason += f", and reaches {sign * max(broken):.4g} with nothing scheduled"
        keys.append(Key(name, limit, reason))
    return keys


def _heating_value(net: pandapipesNet) -> list[Key]:
    """pandapipes' value for the library gas that is nearest in density."""
    fluid = net.get("fluid")
    if not getattr(fluid, "is_gas", False) or "hhv" in fluid.all_properties:
        return []
    density = float(np.ravel(fluid.get_density(273.15))[0])
    library = ((0.089, 39.41, "hydrogen"), (0.733, 14.62, "H-gas"), (0.8, 11.79, "L-gas"))
    _, hhv, name = min(library, key=lambda gas: abs(gas[0] - density))
    reason = f"the fluid has no heating value; its density, {density:.3g} kg/m3, suggests {name}"
    return [Key("hhv_kwh_per_kg", hhv, reason)]


def _faults(verdict: Validation) -> tuple[str, ...]:
    unmended = (
        found
        for found in verdict.violations
        if found.quantity != "gas_export_mw" and not found.element.startswith(("sgen", "storage"))
    )
    return tuple(worst_of_each_kind(unmended))


def _state(verdict: Validation, table: str, quantity: str) -> pd.DataFrame:
    """Time by index of the element."""
    state = verdict.state.filter(regex=rf"^{table}\.-?\d+\.{quantity}$")
    return state.rename(columns=lambda name: int(name.split(".")[1]))


def hours_of(day: date) -> pd.DatetimeIndex:
    return pd.date_range(day, periods=24, freq="h", name="time")


def power_profiles(net: pandapowerNet, times: pd.DatetimeIndex) -> Profiles:
    """Columns for every load and generator of the net."""
    profiles = Profiles(times)
    if isinstance(net.get("profiles"), dict):
        _add_simbench_day(profiles, net)
        return profiles
    for table in ("load", "asymmetric_load", "gen"):
        default = "gen" if table == "gen" else "load"
        for name in dict.fromkeys(profile_names(net[table])):
            profiles.demand[name or default] = profiles.shape("load")
    if profiles.demand:
        profiles.assumptions.append("loads and gens follow an invented day with an evening peak.")
    _add_missing_demand(profiles, net)
    _add_generation(profiles, net.sgen[in_service(net.sgen)])
    return profiles


def gas_profiles(net: pandapipesNet, times: pd.DatetimeIndex) -> Profiles:
    """Columns for every sink and source of the net."""
    profiles = Profiles(times)
    for table, kind in (("sink", "gas"), ("source", "steady")):
        for name in dict.fromkeys(profile_names(net.get(table, pd.DataFrame()))):
            profiles.demand[name or table] = profiles.shape(kind)
    if profiles.demand:
        profiles.assumptions.append("gas sinks follow an invented heating day; sources are steady.")
    return profiles


def _add_simbench_day(profiles: Profiles, net: pandapowerNet) -> None:
    """The same date of the net's own year, averaged over each step."""
    year = simbench_profiles(net).tz_localize(None)
    year = year.resample(usual_step(profiles.times) or "D").mean().dropna()
    times = profiles.times.tz_localize(None)
    same_date = times[0] + pd.DateOffset(years=year.index[0].year - times[0].year)
    rows = year.reindex(times + (same_date - times[0]), method="nearest")
    for name, series in rows.items():
        group = profiles.others if name.startswith("sgen.") else profiles.demand
        group[name] = series.to_numpy()
    profiles.assumptions.append(
        f"loads and generators take SimBench's values of {same_date:%Y-%m-%d}, in MW and Mvar."
    )


def _add_missing_demand(profiles: Profiles, net: pandapowerNet) -> None:
    """Synthetic nets often leave every load at zero, for the user to fill in."""
    loads = net.load[in_service(net.load)]
    if loads.empty or (numbers(loads, "p_mw") * numbers(loads, "scaling") != 0).any():
        return
    stated = numbers(loads, "p_mw")
    if stated.any():
        peak_mw, basis = stated, "their p_mw, since their scaling is 0"
    else:
        weights = numbers(loads, "max_p_mw").fillna(numbers(loads, "sn_mva")).fillna(0.0)
        weights = weights if weights.sum() > 0 else weights + 1
        rating_mva = net.trafo["sn_mva"][in_service(net.trafo)].sum()
        usual_mw = 0.2 * net.bus["vn_kv"].min()  # about 120 A
        total_mw = _SHARE_OF_TRANSFORMERS * rating_mva or usual_mw
        peak_mw = total_mw * weights / weights.sum()
        basis = f"shares of {total_mw:.3g} MW, in proportion to their max_p_mw if they have one"
    for index, load_mw in peak_mw.items():
        profiles.demand[f"load.{index}.p_mw"] = load_mw * profiles.shape("load")
    profiles.assumptions.append(
        f"every load of the network is 0, so the columns load.<index>.p_mw peak at {basis}."
    )


def _add_generation(profiles: Profiles, sgens: pd.DataFrame) -> None:
    if sgens.empty:
        return
    names = profile_names(sgens)
    labels = sgens.filter(["type", "name", "profile"]).astype(str).agg(" ".join, axis=1)
    kinds = pd.Series("solar", index=sgens.index)
    for kind, words in _WORDS_OF_KIND.items():
        kinds[labels.str.contains(words, case=False)] = kind
    usual = kinds.groupby(names).transform(lambda group: group.mode().iloc[0])
    for name, kind in dict(zip(names, usual, strict=True)).items():
        profiles.others[name or "sgen"] = profiles.shape(kind)
    is_off = (numbers(sgens, "scaling") == 0) & (numbers(sgens, "p_mw") > 0)
    peak_mw = numbers(sgens, "p_mw") * numbers(sgens, "scaling").mask(is_off, 1.0)
    for index in sgens.index[is_off | (kinds != usual)]:
        profiles.others[f"sgen.{index}.p_mw"] = peak_mw[index] * profiles.shape(kinds[index])
    counts = ", ".join(f"{count} {kind}" for kind, count in kinds.value_counts().items())
    profiles.assumptions.append(
        f"sgens follow invented weather, chosen by their type and name: {counts}."
    )
    if is_off.any():
        profiles.assumptions.append(
            f"sgen {listing(sgens.index[is_off])} has a scaling of 0, but is available up to its "
            "p_mw through a column sgen.<index>.p_mw. Delete that column to switch it off."
        )
