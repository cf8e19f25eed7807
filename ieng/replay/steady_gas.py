"""The steps as steady flows, by pandapipes' pipeflow or by the mixing solver.

pipeflow judges each step whose blend is the same everywhere, and the mixing solver the rest.
"""

import logging
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandapipes
from pandapipes import pandapipesNet
from pandapipes.pf.pipeflow_setup import PipeflowNotConverged

from ieng.arrays import Bools, Floats
from ieng.fluids import MJ_PER_KWH
from ieng.grids.gas.arrays import GasGrid
from ieng.grids.gas.convert import gas_side
from ieng.grids.gas.layout import gates
from ieng.messages import with_progress
from ieng.replay.devices import stacked, steps_per_call
from ieng.replay.gas_setpoints import GasSetpoints
from ieng.replay.mixing import GasFlow, solve_gas_flow, throughput_mw

logger = logging.getLogger(__name__)

_UNIFORM_SPREAD = 1e-6  # of the hydrogen share

_BLEND_DECIMALS = 6  # answer: shares that agree so far move a pressure drop by about a millionth
_VALVE_ELEMENTS = {"ju": "junction", "pi": "pipe"}


def rise_bar(grid: GasGrid, p_bar: Floats) -> Floats:
    """[edge, time]: the absolute pressure at the to-end less that at the from-end."""
    p_abs_bar = p_bar + grid.nodes.ambient_bar[:, None]
    return p_abs_bar[grid.edges.to_node] - p_abs_bar[grid.edges.from_node]


@dataclass(frozen=True)
class GasDay:
    """Time is the last axis of every array, with NaN at the steps that have no solution."""

    solved: Bools
    mean: GasFlow
    lowest: GasFlow  # of each value within each step
    highest: GasFlow
    rise_bar: tuple[Floats, Floats]  # along each edge, at its lowest and at its highest
    packing_mw: Floats  # the energy that stays in the pipes
    of_network: dict[str, Floats]  # further quantities of the state
    of_nodes: dict[str, Floats] = field(default_factory=dict)


def steady_day(setpoints: GasSetpoints) -> GasDay:
    flows, by_pipeflow = zip(*_solve_steps(setpoints), strict=True)
    day = day_of_steps(setpoints.grid, flows)
    rise = rise_bar(setpoints.grid, day.p_bar)
    solved = np.array([flow is not None for flow in flows])
    judge = {"by_pipeflow": np.array(by_pipeflow, float)}
    return GasDay(solved, day, day, day, (rise, rise), np.zeros(len(flows)), judge)


def _solve_steps(setpoints: GasSetpoints) -> list[tuple[GasFlow | None, bool]]:
    """Each step's flow, if there is one, and whether it is pipeflow that found it."""
    grid, steps = setpoints.grid, range(len(setpoints.case.times))
    mixed = {
        step: solve_gas_flow(grid, setpoints.injections(step))
        for step in steps
        if not setpoints.is_plainly_uniform(step)
    }
    uneven = {
        step for step, flow in mixed.items() if flow is None or np.ptp(flow.h2) > _UNIFORM_SPREAD
    }
    h2 = {step: setpoints.mean_h2(step, mixed.get(step)) for step in steps if step not in uneven}
    judged = run_pipeflows(setpoints, h2)
    # pipeflow also fails on some sound nets, such as one with an idle pump.
    for step in (step for step, flow in judged.items() if flow is None):
        mixed[step] = mixed.get(step) or solve_gas_flow(grid, setpoints.injections(step))
        if mixed[step]:
            logger.warning(
                "pipeflow does not converge in step %d: the mixing solver judges it.", step
            )
    return [(judged[step], True) if judged.get(step) else (mixed[step], False) for step in steps]


def run_pipeflows(setpoints: GasSetpoints, h2: Mapping[int, float]) -> dict[int, GasFlow | None]:
    """Solve these steps, each with its share of hydrogen. Nodes inside pipes get no pressure.

    pandapipes has one fluid for a net, so only steps of the same blend can share a call.
    """
    alike: dict[float, list[int]] = defaultdict(list)
    for step, share in h2.items():
        alike[round(share, _BLEND_DECIMALS)].append(step)
    net, _ = gas_side(setpoints.case)
    calls = []
    for steps in alike.values():
        size = steps_per_call(net, "junction", _VALVE_ELEMENTS, len(steps))
        calls += [steps[first : first + size] for first in range(0, len(steps), size)]
    flows: dict[int, GasFlow | None] = {}
    for steps in with_progress(calls, "Replaying the gas flow, part %(number)d of %(count)d"):
        flows |= _solve(setpoints, {step: h2[step] for step in steps})
    return flows


def _solve(setpoints: GasSetpoints, h2: dict[int, float]) -> dict[int, GasFlow | None]:
    steps = list(h2)
    own = net = setpoints.net_at(steps[0], h2[steps[0]])
    # pipeflow spends much of its time on a small net on the tables that are empty.
    net.component_list = [kind for kind in net.component_list if len(net[kind.table_name()])]
    mj_per_kg = setpoints.grid.blend.hhv_kwh_per_kg(h2[steps[0]]) * MJ_PER_KWH
    if len(steps) > 1:
        net = stacked(own, len(steps), "junction", _VALVE_ELEMENTS)
        for table, p_mw in setpoints.table_mw.items():
            in_order = p_mw.iloc[steps].reindex(columns=own[table].index)
            net[table]["mdot_kg_per_s"] = in_order.to_numpy().ravel() / mj_per_kg
    try:
        with _quiet():
            pandapipes.pipeflow(net)
    # Colebrook's iteration raises RuntimeError, and an idle control that is cut off UserWarning.
    except (PipeflowNotConverged, RuntimeError, UserWarning) as error:
        logger.debug("pipeflow failed: %s", error)
        if len(steps) == 1:
            return {steps[0]: None}
        return {step: _solve(setpoints, {step: h2[step]})[step] for step in steps}
    return _read(setpoints, own, net, h2, float(mj_per_kg))


def _read(
    setpoints: GasSetpoints,
    own: pandapipesNet,
    solved: pandapipesNet,
    h2: dict[int, float],
    mj_per_kg: float,
) -> dict[int, GasFlow | None]:
    """`solved` holds one copy of `own` for each step."""

    def results(table: str, column: str, keys: Any) -> Floats:
        values = solved[f"res_{table}"][column].to_numpy().reshape(len(h2), -1)
        position = own[table].index.get_indexer(keys)
        return np.where(position >= 0, values[:, position], np.nan)

    grid = setpoints.grid
    junction, tables = grid.nodes.junction, np.array(grid.edges.table)
    mdot = np.zeros((len(h2), len(tables)))
    for table in set(grid.edges.table):
        here = tables == table
        mdot[:, here] = results(table, "mdot_from_kg_per_s", grid.edges.index[here])
    gate_mw = np.zeros((len(h2), len(junction)))
    for index, at in gates(own).junction.items():
        if at in grid.junction_node:
            drawn = results("ext_grid", "mdot_kg_per_s", [index])[:, 0]
            gate_mw[:, grid.junction_node[at]] -= drawn * mj_per_kg
    p_bar = results("junction", "p_bar", junction)
    is_complete = np.isfinite(np.hstack([p_bar[:, junction >= 0], mdot, gate_mw])).all(axis=1)
    return {
        step: GasFlow(
            p_bar=p_bar[row],
            h2=np.full(len(junction), share),
            gate_mw=gate_mw[row],
            throughput_mw=throughput_mw(grid, setpoints.injections(step), mdot[row] * mj_per_kg),
            mdot_kg_per_s=mdot[row],
        )
        if is_complete[row]
        else None
        for row, (step, share) in enumerate(h2.items())
    }


@contextmanager
def _quiet() -> Iterator[None]:
    """What pandapipes would warn of, such as a negative pressure, the replay reports itself."""
    library = logging.getLogger("pandapipes")
    level = library.level
    library.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        library.setLevel(level)


def day_of_steps(grid: GasGrid, flows: Sequence[GasFlow | None]) -> GasFlow:
    nowhere = np.full(len(grid.nodes.junction), np.nan)
    unsolved = GasFlow(nowhere, nowhere, nowhere, nowhere, np.full(len(grid.edges.kind), np.nan))
    return GasFlow(
        *(
            np.stack([getattr(flow or unsolved, each.name) for flow in flows], axis=-1)
            for each in fields(GasFlow)
        )
    )
