"""What a power flow cannot see: ratings, available generation, battery levels, cut-off elements."""

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.case.series import PROFILED, curtailment_cost, element_values
from ieng.case.storage import battery_table
from ieng.columns import in_service, numbers
from ieng.grids.power.circuit import Circuit
from ieng.grids.power.prepare import coupling_devices
from ieng.physics.power.setpoints import scheduled
from ieng.verdict import (
    DEVICE_TOLERANCE,
    Validation,
    check_limits,
    findings,
    merge,
    state_columns,
)


def check_power_devices(case: Case, circuit: Circuit, schedule: pd.DataFrame) -> Validation:
    """The verdict on the set points alone, with the costs of curtailment and wear."""
    return merge(
        _check_sgens(case, circuit, schedule),
        _check_batteries(case, circuit, schedule),
        _check_coupling_devices(case, circuit, schedule),
        _check_demand(case, circuit),
    )


def _check_sgens(case: Case, circuit: Circuit, schedule: pd.DataFrame) -> Validation:
    assert case.power is not None and case.settings.power is not None
    every = case.power.sgen.index
    sgens = circuit.supplied(case.power.sgen)
    p_mw, q_mvar = (scheduled(schedule, "sgen", every, name) for name in ("p_mw", "q_mvar"))
    available = element_values(case, "power", "sgen", "p_mw")[sgens.index].to_numpy()
    profile_q = element_values(case, "power", "sgen", "q_mvar")[sgens.index].to_numpy()
    fixed = sgens.index.isin(case.settings.power.fixed_sgens)
    min_q, max_q = (numbers(sgens, name).to_numpy() for name in ("min_q_mvar", "max_q_mvar"))
    free = ~np.isnan(min_q) & ~np.isnan(max_q)
    active = check_limits(
        "sgen",
        "p_mw",
        p_mw[sgens.index],
        lower=np.where(fixed, available, np.minimum(available, 0)),
        upper=np.where(fixed, available, np.maximum(available, 0)),
        tolerance=DEVICE_TOLERANCE,
        binding=False,
    )
    reactive = check_limits(
        "sgen",
        "q_mvar",
        q_mvar[sgens.index],
        lower=np.where(free, min_q, profile_q),
        upper=np.where(free, max_q, profile_q),
        tolerance=DEVICE_TOLERANCE,
        binding=free & (min_q < max_q),
    )
    curtailed = available - p_mw[sgens.index]
    cost = curtailment_cost(case) @ curtailed.to_numpy().sum(axis=1) * case.step_h
    return merge(
        active,
        reactive,
        _unsupplied("sgen", p_mw.drop(columns=sgens.index), q_mvar.drop(columns=sgens.index)),
        Validation(state=state_columns("sgen", "curtailed_mw", curtailed), cost={"power": cost}),
    )


def _check_batteries(case: Case, circuit: Circuit, schedule: pd.DataFrame) -> Validation:
    assert case.power is not None
    every = scheduled(schedule, "storage", case.power.storage.index, "p_mw")
    battery = battery_table(case).loc[circuit.supplied(case.power.storage).index].astype(float)
    p_mw = every[battery.index]
    efficiency = battery["efficiency"].to_numpy()
    stored_mw = p_mw * np.where(p_mw > 0, efficiency, 1 / efficiency)
    e_mwh = battery["start_e_mwh"] + (stored_mw * case.step_h).cumsum()
    final_e_mwh = e_mwh.copy()
    final_e_mwh.iloc[:-1] = np.nan
    wear = (p_mw.abs().to_numpy() @ battery["wear_cost_per_mwh"].to_numpy()).sum() * case.step_h
    limits = (
        ("p_mw", p_mw, -battery["max_discharge_mw"], battery["max_charge_mw"]),
        ("e_mwh", e_mwh, battery["min_e_mwh"], battery["max_e_mwh"]),
        ("end_e_mwh", final_e_mwh, battery["start_e_mwh"], battery["start_e_mwh"]),
    )
    return merge(
        *(
            check_limits(
                "storage",
                quantity,
                values,
                lower=lower,
                upper=upper,
                tolerance=DEVICE_TOLERANCE,
                binding=lower < upper,
            )
            for quantity, values, lower, upper in limits
        ),
        _unsupplied("storage", every.drop(columns=battery.index)),
        Validation(state=state_columns("storage", "e_mwh", e_mwh), cost={"power": wear}),
    )


def _check_coupling_devices(case: Case, circuit: Circuit, schedule: pd.DataFrame) -> Validation:
    verdicts = []
    for kind, devices in coupling_devices(case).groupby("kind"):
        p_mw = scheduled(schedule, kind, devices["name"], "p_mw")
        cut_off = devices["name"][~devices["bus"].isin(circuit.bus_node.index)]
        verdicts += [
            check_limits(
                kind,
                "p_mw",
                p_mw,
                lower=0.0,
                upper=devices["max_p_mw"],
                tolerance=DEVICE_TOLERANCE,
                binding=p_mw > DEVICE_TOLERANCE,
            ),
            _unsupplied(kind, p_mw[cut_off]),
        ]
        if kind == "fuel_cell":  # an electrolyser's wear is the gas operator's
            wear = (p_mw.to_numpy() @ devices["wear_per_mwh"].to_numpy()).sum() * case.step_h
            verdicts.append(Validation(cost={"power": wear}))
    return merge(*verdicts)


def _check_demand(case: Case, circuit: Circuit) -> Validation:
    """runpp gives a consumer that is cut off 0 MW, and still converges."""
    net = case.power
    assert net is not None

    def cut_off(name: str) -> pd.DataFrame:
        table = net[name]
        return table[in_service(table) & ~table["bus"].isin(circuit.bus_node.index)]

    def all_day(values: pd.Series) -> pd.DataFrame:
        rows = np.tile(values.to_numpy(dtype=float), (len(case.times), 1))
        return pd.DataFrame(rows, case.times, values.index)

    verdicts = []
    for name in ("load", "asymmetric_load"):
        if len(net[name]) and len(loads := cut_off(name).index):
            parts = {
                quantity: element_values(case, "power", name, quantity)[loads]
                for quantity in PROFILED[name].quantities
            }
            p_mw, q_mvar = (sum(parts[key] for key in parts if key[0] == kind) for kind in "pq")
            verdicts.append(_unsupplied(name, p_mw, q_mvar))
    if len(net.motor) and len(motor := cut_off("motor")):
        shaft_mw = motor["pn_mech_mw"] * motor["scaling"] * motor["loading_percent"]
        verdicts.append(_unsupplied("motor", all_day(shaft_mw / motor["efficiency_percent"])))
    for name in ("ward", "xward"):
        if len(net[name]) and len(ward := cut_off(name)):
            verdicts.append(_unsupplied(name, all_day(ward["ps_mw"] + ward["pz_mw"])))
    return merge(*verdicts)


def _unsupplied(table: str, p_mw: pd.DataFrame, q_mvar: pd.DataFrame | None = None) -> Validation:
    """The verdict on elements that nothing supplies: each must be idle."""
    size = np.hypot(p_mw.to_numpy(dtype=float), 0.0 if q_mvar is None else q_mvar.to_numpy())
    return Validation(tuple(findings(table, "unsupplied", p_mw, 0, where=size > DEVICE_TOLERANCE)))
