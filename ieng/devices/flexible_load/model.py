"""A flexible load draws p, the sum over its sessions. Each gets its energy, or pays for a lack."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.devices.flexible_load.sessions import Needs
from ieng.devices.flexible_load.spec import FLEXIBLE_LOAD, FlexibleLoad, FlexibleLoads
from ieng.devices.link import Flow, Link
from ieng.devices.ports import PowerPort


def add_to_power(port: PowerPort, devices: FlexibleLoads) -> None:
    block, names = port.block, [load.name for load in devices]
    block.flexible_load_mw = pyo.Var(names, block.steps, within=pyo.NonNegativeReals)
    block.session_mw = pyo.VarList(within=pyo.NonNegativeReals)
    block.session_balance = pyo.ConstraintList()
    flows, cost = [], 0
    for load, needs, reach_mw in zip(devices, devices.needs, devices.reach_mw, strict=True):
        flows.append(p_mw := port.set_point(FLEXIBLE_LOAD, block.flexible_load_mw, load.name))
        port.cap(p_mw, reach_mw)
        port.draw(load.bus, p_mw)
        cost += _add_sessions(port, load, needs, p_mw) if port.is_whole else 0
    if flows:
        port.link(Link(flows, [block.session_balance], cost))


def _add_sessions(port: PowerPort, load: FlexibleLoad, needs: Needs, p_mw: Flow) -> Any:
    """Returns the cost of what is not served."""
    shares, rows, cost = port.block.session_mw, port.block.session_balance, 0
    is_alone = np.bincount(needs.step)[needs.step] == 1
    by_step: dict[int, list[Any]] = {}
    by_session: list[list[Any]] = [[] for _ in needs.e_mwh]
    places = needs.session, needs.step, needs.most_mwh / port.step_h, is_alone
    for session, t, most_mw, alone in zip(*(each.tolist() for each in places), strict=True):
        if not alone:
            by_step.setdefault(t, []).append(shares.add())
            by_step[t][-1].setub(most_mw)
        by_session[session].append(p_mw[t] if alone else by_step[t][-1])
    for t, own in by_step.items():
        rows.add(pyo.quicksum(own) - p_mw[t] == 0)
    for own, e_mwh in zip(by_session, needs.e_mwh.tolist(), strict=True):
        if load.unserved_cost_per_mwh is not None:
            own.append(shares.add())
            cost += load.unserved_cost_per_mwh * port.step_h * own[-1]
        rows.add(pyo.quicksum(own) == e_mwh / port.step_h)
    return port.book("unserved_sessions", cost)
