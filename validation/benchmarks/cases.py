"""The cases that the benchmarks run, most of them variations of the bundled feeder's."""

from typing import Any

import numpy as np
import pandapipes as ps
import pandapower as pp
import pandapower.networks
import pandas as pd

import ieng
from ieng.case.case import Case
from ieng.case.settings import Uncertainty

PAPER_CASE = "ieee33-belgian20"
LOW_VOLTAGE = "low-voltage"
_QUICK_STEPS = 3
_SPREAD = 0.1  # copies of a day or a net differ by up to this, so that no solver sees a symmetry


def loaded(source: str, quick: bool) -> Case:
    case = low_voltage() if source == LOW_VOLTAGE else ieng.load_case(source)
    return first_steps(case, _QUICK_STEPS) if quick else case


def first_steps(case: Case, count: int) -> Case:
    return case.replace(profiles=case.profiles.iloc[:count])


def with_uncertainty(case: Case, uncertainty: Uncertainty | None) -> Case:
    return case.replace(settings=case.settings.model_copy(update={"uncertainty": uncertainty}))


def with_formulation(case: Case, formulation: str) -> Case:
    solver = case.settings.solver.model_copy(update={"formulation": formulation})
    return case.replace(settings=case.settings.model_copy(update={"solver": solver}))


def more_days(case: Case, copies: int) -> Case:
    """The profiles again and again, each time with a little less load."""
    days = [case.profiles.assign(load=case.profiles["load"] * each) for each in _factors(copies)]
    times = pd.date_range(case.times[0], periods=copies * len(case.times), freq="h")
    return case.replace(profiles=pd.concat(days).set_axis(times))


def more_feeders(case: Case, copies: int) -> Case:
    """Whole feeders, with their generators and batteries, each a short line from the first."""
    case, net, power = case.replace(power=case.power), case.power, case.settings.power
    assert case.power is not None and net is not None and power is not None
    places = {"line": ["from_bus", "to_bus"], "load": ["bus"], "sgen": ["bus"], "storage": ["bus"]}
    for factor in _factors(copies)[1:]:
        root = _append_copy(case.power, net, "bus", places, ("load", "p_mw", factor))
        pp.create_line_from_parameters(case.power, 0, root, 1.0, 0.05, 0.03, 0.0, max_i_ka=1.0)
    storage = tuple(
        power.storage[0].model_copy(update={"index": i}) for i in case.power.storage.index
    )
    power = power.model_copy(update={"storage": storage})
    return case.replace(settings=case.settings.model_copy(update={"power": power}))


def more_batteries(case: Case, copies: int) -> Case:
    """Each split into so many of about its share, on the buses that follow its own."""
    case = case.replace(power=case.power)
    assert case.power is not None
    rows, buses = case.power.storage, len(case.power.bus)
    for at, factor in list(enumerate(_factors(copies)))[1:]:
        for bus in rows["bus"]:
            size = factor / copies
            place = 1 + (bus + at) % (buses - 1)
            ieng.create_battery(
                case, place, max_p_mw=0.3 * size, max_e_mwh=size, efficiency_percent=95
            )
    return case


def more_converters(case: Case, copies: int) -> Case:
    """Each split into so many of about its share, on the buses before its own."""
    split = {
        kind: [
            each.model_dump(exclude_unset=True)
            | {
                "name": f"{each.name}-{at}",
                "bus": max(each.bus - at, 1),
                "max_p_mw": each.max_p_mw * factor / copies,
            }
            for each in getattr(case.settings, kind)
            for at, factor in enumerate(_factors(copies))
        ]
        for kind in ("electrolyser", "fuel_cell")
    }
    return case.replace(settings=split)


def more_columns(case: Case, copies: int) -> Case:
    """Each load split into so many, each of which follows a column of its own."""
    case = case.replace(power=case.power)
    assert case.power is not None
    loads = pd.concat([case.power.load] * copies, ignore_index=True)
    loads[["p_mw", "q_mvar"]] /= copies
    case.power.load = loads.assign(profile=[f"load-{index}" for index in loads.index])
    shapes = np.outer(case.profiles["load"], _factors(len(loads)))
    own = pd.DataFrame(shapes, case.times, case.power.load["profile"])
    return case.replace(profiles=case.profiles.drop(columns="load").join(own))


def more_gas_trees(case: Case, copies: int) -> Case:
    """Whole trees, with their demand, each a short pipe from the gate."""
    case, net = case.replace(gas=case.gas), case.gas
    places = {"pipe": ["from_junction", "to_junction"], "sink": ["junction"]}
    for factor in _factors(copies)[1:]:
        root = _append_copy(case.gas, net, "junction", places, ("sink", "mdot_kg_per_s", factor))
        ps.create_pipe_from_parameters(case.gas, 0, root, 0.05, inner_diameter_mm=200.0, k_mm=0.1)
    return case


def low_voltage() -> Case:
    """Kerber's rural line of 13 houses at 400 V, with devices of 5 to 20 kW."""
    paper, power = (
        ieng.load_case(PAPER_CASE),
        pandapower.networks.create_kerber_landnetz_freileitung_1(),
    )
    houses = power.load["bus"].tolist()
    pp.create_sgens(power, houses, p_mw=0.008, profile="solar")
    pp.create_sgen(power, houses[-1], p_mw=0.15, profile="wind")
    assert paper.gas is not None
    paper.gas.sink["mdot_kg_per_s"] /= 30
    case = Case(
        power,
        paper.gas,
        paper.profiles,
        name=LOW_VOLTAGE,
        max_export_mw=0.01,
        min_vm_pu=0.9,
        max_vm_pu=1.03,
        max_loading_percent=100.0,
        gas_price_per_mwh=15.0,
        max_h2_percent=5.0,
        min_p_bar=2.0,
        flow="steady",
        criterion="worst_cost",
    )
    ieng.create_battery(
        case, houses[-2], max_p_mw=0.01, max_e_mwh=0.03, efficiency_percent=95, wear_cost_per_mwh=5
    )
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=0.05)
    for house, max_p_mw in ((-1, 0.02), (6, 0.01)):
        ieng.create_electrolyser(case, houses[house], 0, max_p_mw=max_p_mw, efficiency_percent=70)
    for house, max_p_mw in ((-3, 0.01), (3, 0.005)):
        ieng.create_fuel_cell(case, houses[house], 8, max_p_mw=max_p_mw, efficiency_percent=50)
    return case


def _factors(copies: int) -> list[float]:
    return np.linspace(1, 1 - _SPREAD, copies).tolist()


def _append_copy(
    net: Any,
    original: Any,
    nodes: str,
    places: dict[str, list[str]],
    scaled: tuple[str, str, float],
) -> int:
    """Returns the copy of node 0. `places` has the columns of each table that name a node."""
    offset = len(net[nodes])
    rows = {table: original[table].copy() for table in (nodes, *places)}
    for table, columns in places.items():
        rows[table][columns] += offset
    table, column, factor = scaled
    rows[table][column] *= factor
    for table, added in rows.items():
        net[table] = pd.concat([net[table], added], ignore_index=True)
    return offset


def with_flexible_demand(case: Case, count: int, sessions: int) -> Case:
    """So many depots and heat pumps. More sessions share the same energy."""
    case, rng = case.replace(), np.random.default_rng(0)
    assert case.power is not None
    hour, hours = pd.Timedelta(hours=1), len(case.times) * case.step_h
    buses = rng.choice(case.power.load["bus"].unique(), (2, count)).tolist()
    for bus in buses[0]:
        starts, stays = hours * rng.uniform((0, 1 / 12), (3 / 4, 1 / 4), (sessions, 2)).T
        entries = [
            {
                "start": case.times[0] + start * hour,
                "end": case.times[0] + (start + stay) * hour,
                "e_mwh": stay * rng.uniform(0.03, 0.1) / sessions,
                "max_p_mw": 0.22 / sessions,
            }
            for start, stay in zip(starts, stays, strict=True)
        ]
        ieng.create_flexible_load(case, bus, max_p_mw=0.1, sessions=entries)
    for bus in buses[1]:
        store: dict[str, Any] = {"max_e_mwh": 0.15, "backup_price_per_mwh": 90.0}
        demand_mw = rng.uniform(0.02, 0.06)
        ieng.create_heat_pump(case, bus, max_p_mw=0.03, cop=3.0, demand_mw=demand_mw, **store)
    return case
