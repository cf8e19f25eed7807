"""Add devices to a case in memory, in the manner of pandapower's `create_*` functions."""

import copy
from collections.abc import Iterable
from typing import Any

import pandapower as pp

from ieng.case.case import Case
from ieng.case.settings import Converter, HydrogenTank, Storage
from ieng.case.storage import battery_problems
from ieng.errors import InputError
from ieng.messages import listing, raise_problems, validated


def create_electrolyser(
    case: Case,
    bus: int | None = None,
    junction: int | None = None,
    *,
    max_p_mw: float,
    efficiency_percent: float,
    wear_cost_per_mwh: float | None = None,
    investment_per_mw: float | None = None,
    lifetime_h: float | None = None,
    name: str | None = None,
) -> str:
    """Add an electrolyser that draws at `bus` and injects at `junction`. Returns its name."""
    values = {
        "bus": bus,
        "junction": junction,
        "max_p_mw": max_p_mw,
        "efficiency_percent": efficiency_percent,
        "wear_cost_per_mwh": wear_cost_per_mwh,
        "investment_per_mw": investment_per_mw,
        "lifetime_h": lifetime_h,
    }
    return _add_converter(case, "electrolyser", name, values)


def create_fuel_cell(
    case: Case,
    bus: int | None = None,
    junction: int | None = None,
    *,
    max_p_mw: float,
    efficiency_percent: float,
    wear_cost_per_mwh: float | None = None,
    investment_per_mw: float | None = None,
    lifetime_h: float | None = None,
    name: str | None = None,
) -> str:
    """Add a fuel cell that draws at `junction` and injects at `bus`. Returns its name."""
    values = {
        "bus": bus,
        "junction": junction,
        "max_p_mw": max_p_mw,
        "efficiency_percent": efficiency_percent,
        "wear_cost_per_mwh": wear_cost_per_mwh,
        "investment_per_mw": investment_per_mw,
        "lifetime_h": lifetime_h,
    }
    return _add_converter(case, "fuel_cell", name, values)


def create_hydrogen_tank(
    case: Case,
    junction: int,
    *,
    max_e_mwh: float,
    soc_percent: float = 50.0,
    max_p_mw: float | None = None,
    daily_cost: float = 0.0,
    investment_per_mwh: float | None = None,
    lifetime_years: float | None = None,
    name: str | None = None,
) -> str:
    """Add a tank that the electrolysers at `junction` fill. Returns its name."""
    gas = case.settings.gas
    if gas is None:
        raise InputError("create_hydrogen_tank: the case has no gas net.")
    values = {
        "name": _free_name("hydrogen_tank", name, gas.hydrogen_tank),
        "junction": junction,
        "max_e_mwh": max_e_mwh,
        "soc_percent": soc_percent,
        "max_p_mw": max_p_mw,
        "investment_per_mwh": investment_per_mwh,
        "lifetime_years": lifetime_years,
    }
    if daily_cost:
        values["daily_cost"] = daily_cost
    tank = validated(HydrogenTank, values, "create_hydrogen_tank")
    _require_row(case.gas, "junction", tank.junction, "create_hydrogen_tank")
    gas = gas.model_copy(update={"hydrogen_tank": (*gas.hydrogen_tank, tank)})
    case.settings = case.settings.model_copy(update={"gas": gas})
    return tank.name


def create_battery(
    case: Case,
    bus: int | None = None,
    *,
    index: int | None = None,
    max_p_mw: float | None = None,
    max_e_mwh: float | None = None,
    min_e_mwh: float | None = None,
    soc_percent: float | None = None,
    efficiency_percent: float | None = None,
    wear_cost_per_mwh: float | None = None,
    investment_per_mwh: float | None = None,
    investment_per_mw: float | None = None,
    cycle_life: float | None = None,
    name: str | None = None,
) -> int:
    """Add a storage at `bus` to the case's net, or configure its storage `index`.

    `max_p_mw` rates both directions. Returns the index in `case.power.storage`.
    """
    power = case.settings.power
    if power is None or case.power is None:
        raise InputError("create_battery: the case has no power net.")
    if (bus is None) == (index is None):
        raise InputError("create_battery: give `bus` for a new storage, or `index` for an old one.")
    values = {
        "max_p_mw": max_p_mw,
        "max_e_mwh": max_e_mwh,
        "min_e_mwh": min_e_mwh,
        "soc_percent": soc_percent,
        "efficiency_percent": efficiency_percent,
        "wear_cost_per_mwh": wear_cost_per_mwh,
        "investment_per_mwh": investment_per_mwh,
        "investment_per_mw": investment_per_mw,
        "cycle_life": cycle_life,
    }
    earlier = next((entry.model_dump() for entry in power.storage if entry.index == index), {})
    given = {key: value for key, value in values.items() if value is not None}
    entry = validated(Storage, earlier | given | {"index": index or 0}, "create_battery")
    if max_p_mw is not None and entry.max_p_mw is not None:
        entry = entry.model_copy(update={"min_p_mw": -entry.max_p_mw})
    net = case.power
    if index is None:
        _require_row(net, "bus", bus, "create_battery")
        net = copy.deepcopy(net)  # other cases may share the net
        entry = _add_storage_row(net, bus, entry, name)
    _require_row(net, "storage", entry.index, "create_battery")
    others = [other for other in power.storage if other.index != entry.index]
    power = power.model_copy(update={"storage": (*others, entry)})
    settings = case.settings.model_copy(update={"power": power})
    raise_problems(battery_problems(case.replace(power=net, settings=settings), only=entry.index))
    case.power, case.settings = net, settings
    return entry.index


def _add_storage_row(net: Any, bus: int | None, entry: Storage, name: str | None) -> Storage:
    """Put the ratings in the net, and return the settings that are left."""
    if entry.max_p_mw is None or not entry.max_e_mwh:
        raise InputError("create_battery: a new storage needs max_p_mw and max_e_mwh.")
    halfway_percent = 50 * (1 + (entry.min_e_mwh or 0.0) / entry.max_e_mwh)
    ratings = {
        "max_p_mw": entry.max_p_mw,
        "min_p_mw": -entry.max_p_mw,
        "min_e_mwh": entry.min_e_mwh or 0.0,
        "soc_percent": halfway_percent if entry.soc_percent is None else entry.soc_percent,
    }
    index = pp.create_storage(net, bus, p_mw=0.0, max_e_mwh=entry.max_e_mwh, name=name)
    for key, value in ratings.items():
        net.storage.loc[index, key] = value
    return entry.model_copy(update=dict.fromkeys([*ratings, "max_e_mwh"]) | {"index": int(index)})


def _add_converter(case: Case, table: str, name: str | None, values: dict[str, Any]) -> str:
    existing = getattr(case.settings, table)
    caller = f"create_{table}"
    device = validated(Converter, values | {"name": _free_name(table, name, existing)}, caller)
    _require_row(case.power, "bus", device.bus, caller)
    _require_row(case.gas, "junction", device.junction, caller)
    case.settings = case.settings.model_copy(update={table: (*existing, device)})
    return device.name


def _free_name(table: str, name: str | None, existing: Iterable[Converter | HydrogenTank]) -> str:
    taken = {device.name.casefold() for device in existing}
    if name is None:
        return next(text for n in range(len(taken) + 1) if (text := f"{table}_{n}") not in taken)
    if str(name).casefold() in taken:
        raise InputError(f"create_{table}: the name '{name}' is taken. Choose another.")
    return name


def _require_row(net: Any, table: str, index: int | None, caller: str) -> None:
    if net is not None and index not in net[table].index:
        raise InputError(
            f"{caller}: there is no {table} {index}. Give an index of net.{table}: "
            f"{listing(net[table].index)}."
        )
