"""The mixing solver: steady gas flow with a hydrogen share of its own at every node."""

from dataclasses import dataclass
from math import isclose

import numpy as np

from ieng.arrays import Floats
from ieng.grids.gas.arrays import EdgeKind, GasGrid
from ieng.physics.gas.mixing.equations import GasEquations, Point
from ieng.physics.gas.mixing.laws import FLOW
from ieng.physics.gas.mixing.shares import CREEP_MW, Injections, gate_mw, throughput_mw

# How much of its step each iteration may take. One that lasts is circling, and steps ever shorter.
_REACHES = np.repeat([1.0, 0.3, 0.1, 0.03], [25, 50, 125, 1000])
_MAX_BISECTIONS = 30


@dataclass(frozen=True)
class GasFlow:
    """One step's solution, by node except for `mdot_kg_per_s`, which is by edge."""

    p_bar: Floats
    h2: Floats  # share by volume, as a fraction
    gate_mw: Floats  # positive supplies
    throughput_mw: Floats
    mdot_kg_per_s: Floats


def solve_gas_flow(grid: GasGrid, injections: Injections) -> GasFlow | None:
    """Solve one step. None means that no solution was found, as when the net is overloaded.

    Reverse flow bypasses a compressor or a pump. A loop may have a solution with the machine
    running and another with it bypassed, so every machine is first tried running.
    """
    machine = np.isin(grid.edges.kind, [EdgeKind.COMPRESSOR, EdgeKind.PUMP])
    bypassed = np.zeros_like(machine)
    for _ in range(2 * machine.sum() + 1):
        equations = GasEquations(grid, injections, bypassed)
        try:
            with np.errstate(all="ignore"):
                point = _newton(equations)
        except RuntimeError:  # the iteration diverged, or the controls contradict each other
            return None
        if point is None:
            return None
        wrong_way_mw = machine * np.where(bypassed, 1, -1) * point.variables[FLOW]
        if wrong_way_mw.max(initial=0) <= CREEP_MW:
            return _solution(equations, point)
        bypassed = bypassed ^ (np.arange(len(machine)) == wrong_way_mw.argmax())
    return None


def _solution(equations: GasEquations, point: Point) -> GasFlow | None:
    grid, injections = equations.grid, equations.injections
    squared_bar, flow_mw = np.split(point.unknowns, [equations.node_count])
    if not (squared_bar > 0).all():
        return None
    return GasFlow(
        p_bar=np.sqrt(squared_bar) - grid.nodes.ambient_bar,
        h2=grid.blend.volume_share(point.mixing.share),
        gate_mw=gate_mw(grid, injections, flow_mw),
        throughput_mw=throughput_mw(grid, injections, flow_mw),
        mdot_kg_per_s=equations.laws.mdot_kg_per_s(point.variables),
    )


def _newton(equations: GasEquations) -> Point | None:
    point = equations.at(equations.first_guess())
    least_miss = point.miss
    for reach in _REACHES:
        step = equations.newton_step(point)
        trial = equations.at(point.unknowns + step)
        if equations.is_negligible(step, point):
            return trial
        if trial.miss >= least_miss / 2:
            trial = _follow_push(equations, point, step, reach)
        if reach < 1 and isclose(trial.miss, point.miss, rel_tol=1e-8):
            return None  # it no longer moves, as in a net that is far overloaded
        point = trial
        least_miss = min(least_miss, point.miss)
    return None


def _follow_push(equations: GasEquations, start: Point, step: Floats, reach: float) -> Point:
    """Move the flows the way the gas would, and only as far as it is pushed.

    In a sloping loop the buoyancy of hydrogen can outweigh friction. Pressures then jump where a
    flow reverses, and Newton's full steps leap to and fro or head for an unstable state.
    """
    if equations.push(start, step) <= 0:
        step = equations.cautious_step(start)
    slight = abs(equations.push(start, step)) / 2
    short, far, fraction = 0.0, reach, reach
    for _ in range(_MAX_BISECTIONS):
        point = equations.at(start.unknowns + fraction * step)
        push = equations.push(point, step)
        if abs(push) <= slight or (push > 0 and fraction == reach):
            break
        short, far = (fraction, far) if push > 0 else (short, fraction)
        fraction = (short + far) / 2
    return point
