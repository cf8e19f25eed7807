"""Add devices to a case in memory, in the manner of pandapower's `create_*` functions."""

import copy
from collections.abc import Sequence
from itertools import count
from typing import Any, Required, TypedDict, Unpack, cast

import pandapower as pp

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.plant import plant_net
from ieng.case.session_files import Sessions, as_entries
from ieng.case.settings import GasSettings, Settings
from ieng.devices.battery.figures import battery_table
from ieng.devices.battery.spec import BATTERY, Storage, value_problems
from ieng.devices.chp.spec import CHP
from ieng.devices.electrolyser.spec import ELECTROLYSER
from ieng.devices.flexible_load.spec import FLEXIBLE_LOAD
from ieng.devices.fuel_cell.spec import FUEL_CELL
from ieng.devices.heat_pump.spec import HEAT_PUMP
from ieng.devices.hydrogen_offtake.spec import HYDROGEN_OFFTAKE
from ieng.devices.hydrogen_tank.spec import HYDROGEN_TANK
from ieng.devices.kind import NODE, Device, DeviceKind
from ieng.devices.tap.controllers import tap_problems
from ieng.devices.tap.spec import TapChanger
from ieng.errors import InputError
from ieng.messages import listing, raise_problems, section_at, validated
from ieng.schema import fold


class ConverterKeys(TypedDict, total=False):
    """As in case.toml."""

    max_p_mw: Required[float]
    efficiency_percent: float | None
    wear_cost_per_mwh: float | None
    fee_per_mwh: float | None
    investment_per_mw: float | None
    lifetime_h: float | None
    technology: str | None
    min_p_mw: float | None
    max_ramp_mw_per_h: float | None
    start_cost: float | None
    min_up_h: float | None
    min_down_h: float | None
    initial_p_mw: float | None
    initial_h: float | None
    efficiency_curve: Sequence[Sequence[float]] | None
    availability: float | str | None
    min_q_mvar: float | None
    max_q_mvar: float | None
    sn_mva: float | None
    name: str | None


def create_electrolyser(
    case: Case,
    bus: int | None = None,
    junction: int | None = None,
    *,
    standby_p_mw: float | None = None,
    **keys: Unpack[ConverterKeys],
) -> str:
    """Add an electrolyser that draws at `bus` and injects at `junction`. Returns its name."""
    return _add(ELECTROLYSER, **locals())


def create_fuel_cell(
    case: Case, bus: int | None = None, junction: int | None = None, **keys: Unpack[ConverterKeys]
) -> str:
    """Add a fuel cell that draws at `junction` and injects at `bus`. Returns its name."""
    return _add(FUEL_CELL, **locals())


def create_chp(
    case: Case,
    bus: int | None = None,
    junction: int | None = None,
    *,
    heat_efficiency_percent: float | None = None,
    heat_price_per_mwh: float | str | None = None,
    max_heat_mw: float | str | None = None,
    **keys: Unpack[ConverterKeys],
) -> str:
    """Add a CHP that draws at `junction`, injects at `bus` and sells heat. Returns its name."""
    return _add(CHP, **locals())


def create_hydrogen_tank(
    case: Case,
    junction: int | None = None,
    *,
    max_e_mwh: float,
    soc_percent: float = 50.0,
    end_soc_percent: float | None = None,
    max_p_mw: float | None = None,
    daily_cost: float = 0.0,
    investment_per_mwh: float | None = None,
    lifetime_years: float | None = None,
    name: str | None = None,
) -> str:
    """Add a tank that the electrolysers at `junction` fill. Returns its name."""
    return _add(HYDROGEN_TANK, **locals())


def create_hydrogen_offtake(
    case: Case,
    junction: int | None = None,
    *,
    max_p_mw: float | str,
    price_per_mwh: float | str,
    name: str | None = None,
) -> str:
    """Add a buyer of the pure hydrogen at `junction`. Returns its name."""
    return _add(HYDROGEN_OFFTAKE, **locals())


def create_flexible_load(
    case: Case,
    bus: int,
    *,
    max_p_mw: float,
    sessions: Sessions,
    unserved_cost_per_mwh: float | None = None,
    name: str | None = None,
) -> str:
    """Add a load whose `sessions` are dictionaries, a table or a file. Returns its name."""
    sessions = as_entries(sessions)
    return _add(FLEXIBLE_LOAD, **locals())


def create_heat_pump(
    case: Case,
    bus: int,
    *,
    max_p_mw: float,
    cop: float | str,
    demand_mw: float | str,
    max_e_mwh: float = 0.0,
    soc_percent: float = 50.0,
    backup_price_per_mwh: float | None = None,
    name: str | None = None,
) -> str:
    """Add a heat pump with its store and its backup. Returns its name."""
    return _add(HEAT_PUMP, **locals())


def create_battery(
    case: Case,
    bus: int | None = None,
    *,
    index: int | None = None,
    max_p_mw: float | None = None,
    max_e_mwh: float | None = None,
    min_e_mwh: float | None = None,
    soc_percent: float | None = None,
    end_soc_percent: float | None = None,
    self_discharge_percent_per_day: float | None = None,
    symmetric_rating: bool | None = None,
    efficiency_percent: float | None = None,
    wear_cost_per_mwh: float | None = None,
    fee_per_mwh: float | None = None,
    investment_per_mwh: float | None = None,
    investment_per_mw: float | None = None,
    cycle_life: float | None = None,
    name: str | None = None,
) -> int:
    """Add a storage at `bus` to the case's net, or configure its storage `index`.

    `max_p_mw` rates both directions. Returns the index in `case.power.storage`.
    """
    keys = Storage.model_fields
    given = {key: value for key, value in locals().items() if key in keys and value is not None}
    power = case.settings.power
    if power is None or case.power is None:
        raise InputError("create_battery: the case has no power net.")
    if (bus is None) == (index is None):
        raise InputError("create_battery: give `bus` for a new storage, or `index` for an old one.")
    earlier = next((entry.model_dump() for entry in power.storage if entry.index == index), {})
    entry = validated(Storage, earlier | given | {"index": index or 0}, "create_battery")
    if max_p_mw is not None and entry.max_p_mw is not None:
        entry = entry.model_copy(update={"min_p_mw": -entry.max_p_mw})
    net = case.power
    if index is None:
        _require_row(net, "bus", bus, "create_battery")
        net = copy.deepcopy(net)  # other cases may share the net
        entry = _add_storage_row(net, bus, entry, name)
        index = cast(int, entry.index)
        if power.use_opf_data:  # which leaves a row idle unless it says otherwise
            net.storage.loc[index, "controllable"] = True
            net.storage.loc[index, ["min_q_mvar", "max_q_mvar"]] = 0.0
    _require_row(net, "storage", index, "create_battery")
    others = [other for other in power.storage if other.index != index]
    settings = case.settings.with_entries(BATTERY, (*others, entry))
    table = battery_table(CaseInputs(case.replace(power=net, settings=settings)))
    raise_problems(
        [f"create_battery: {each}" for each in value_problems(table[table.index == index])]
    )
    case.power, case.settings = net, settings
    return int(index)


def create_tap_changer(
    case: Case,
    trafo: int | None = None,
    *,
    trafo3w: int | None = None,
    max_moves: int | None = None,
    cost_per_move: float = 0.0,
) -> None:
    """Schedule the tap of this row of `net.trafo`, or of `net.trafo3w`, in whole steps."""
    given = {key: value for key, value in locals().items() if key != "case" and value is not None}
    if (power := case.settings.power) is None:
        raise InputError("create_tap_changer: the case has no power net.")
    entries = (*power.tap_changer, validated(TapChanger, given, "create_tap_changer"))
    power = power.model_copy(update={"tap_changer": entries})
    settings = case.settings.model_copy(update={"power": power})
    problems = tap_problems(CaseInputs(case.replace(settings=settings)))
    raise_problems([f"create_tap_changer: {each}" for each in problems])
    case.settings = settings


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


def _add(kind: DeviceKind, case: Case, **values: Any) -> str:
    values |= values.pop("keys", {})
    name, schema = values.get("name"), cast(type[Device], section_at(Settings, kind.key.split(".")))
    caller, existing = f"create_{kind.table}", case.settings.entries(kind)
    gas, settings = case.gas, case.settings
    if kind.nets == ("gas",) and gas is None and values["junction"] is None:
        gas = plant_net()
        settings = settings.model_copy(update={"gas": GasSettings(price_per_mwh=0.0)})
    if settings.at(kind.key) is None:
        raise InputError(f"{caller}: the case has no {kind.owner} net.")
    taken = {fold(device.name) for device in existing}
    if name is None:
        name = next(text for n in count() if (text := f"{kind.table}_{n}") not in taken)
    elif fold(str(name)) in taken:
        raise InputError(f"{caller}: the name '{name}' is taken. Choose another.")
    given = {key: value for key, value in values.items() if value is not None}
    device = validated(schema, given | {"name": name}, caller)
    added = copy.copy(case)
    added.gas = gas
    added = added.replace(settings=settings.with_entries(kind, (*existing, device)))
    for net in kind.nets:
        index = getattr(added.settings.entries(kind)[-1], NODE[net])
        _require_row(getattr(added, net), NODE[net], index, caller)
    case.gas, case.settings = gas, added.settings
    return device.name


def _require_row(net: Any, table: str, index: int | None, caller: str) -> None:
    if net is not None and index not in net[table].index:
        raise InputError(
            f"{caller}: there is no {table} {index}. Give an index of net.{table}: "
            f"{listing(net[table].index)}."
        )
