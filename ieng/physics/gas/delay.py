"""Where the time that gas takes, which a steady replay leaves out, could break its verdict."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapipes.constants import NORMAL_PRESSURE, NORMAL_TEMPERATURE
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.columns import column
from ieng.grids.gas.convert import gas_side
from ieng.grids.gas.pieces import volume_m3
from ieng.grids.gas.quality import most_h2
from ieng.physics.gas.mixing.solver import solve_gas_flow
from ieng.physics.gas.setpoints import GasSetpoints
from ieng.verdict import Validation

_PROMPT_H = 1 / 60  # the dynamic replay would hardly see a shorter delay
_TRACE = 1e-3  # less hydrogen by volume moves no verdict


def delay_notices(case: Case, schedule: pd.DataFrame, verdict: Validation) -> list[str]:
    """At most one, for a schedule that blends hydrogen and was judged as steady."""
    if case.gas is None or gas_side(case)[1].flow != "steady":
        return []
    if not (verdict.state.filter(like=".h2_percent") > 100 * _TRACE).any(axis=None):
        return []
    risks = list(_risks(GasSetpoints(case, schedule), verdict))
    if not risks:
        return []
    return [
        "The gas flow is steady, so it leaves out the delay in the pipes, which could break this "
        f'verdict. {" ".join(risks)} Set flow = "dynamic" under [gas] to follow the hydrogen.'
    ]


def _risks(setpoints: GasSetpoints, verdict: Validation) -> Iterator[str]:
    grid, settings = setpoints.grid, gas_side(setpoints.case)[1]
    limit, junction = most_h2(grid.blend, settings), grid.nodes.junction
    nodes = np.flatnonzero(setpoints.hydrogen_mw.any(axis=1)).tolist()
    h2 = {
        node: verdict.state[column("junction", junction[node], "h2_percent")].to_numpy() / 100
        for node in nodes
    }
    slowest_h = 0.0
    for node in nodes:
        step = int(np.nanargmax(h2[node]))
        travel_h = _travel_h(setpoints, step, node)
        for other in nodes:
            adds_up = np.nanmax(h2[node]) + np.nanmax(h2[other]) > limit
            if adds_up and _PROMPT_H < travel_h[other] < np.inf:
                yield (
                    f"Hydrogen from junction {junction[node]} reaches junction {junction[other]} "
                    f"after about {_duration(travel_h[other])}, and adds to what enters there then."
                )
        served = np.isfinite(travel_h) & (setpoints.demand_mw[:, step] > 0)
        median_h = float(np.median(travel_h[served])) if served.any() else 0.0
        slowest_h = max(slowest_h, median_h)
        # Customers who still get natural gas draw less volume, so less gas dilutes the hydrogen.
        thinning = grid.blend.hhv_kwh_per_m3(h2[node][step]) / grid.blend.gas.hhv_kwh_per_m3
        if median_h > _PROMPT_H and h2[node][step] > limit * thinning:
            yield (
                f"The blend at junction {junction[node]} is at or near its limit, and is richer "
                f"until it has reached the customers, after about {_duration(median_h)}."
            )
    first = int(setpoints.hydrogen_mw.any(axis=0).argmax())
    tight = (each for each in verdict.binding if each.quantity == "p_bar")
    low = next((e for e in tight if e.limit == settings.min_p_bar and (e.step or 0) > first), None)
    if low and slowest_h > _PROMPT_H:
        yield (
            f"The pressure of {low.element} is at its limit in step {low.step}, and earlier "
            "hydrogen that is still in the pipes would lower it."
        )


def _travel_h(setpoints: GasSetpoints, step: int, start: int) -> Floats:
    """By node, along the quickest way at that step's flows. Infinite where the gas does not go."""
    grid, edges = setpoints.grid, setpoints.grid.edges
    count = len(grid.nodes.junction)
    if (flow := solve_gas_flow(grid, setpoints.injections(step))) is None:
        return np.full(count, np.inf)
    compression = (flow.p_bar + grid.nodes.ambient_bar) / NORMAL_PRESSURE
    density = grid.blend.normal_density(flow.h2) * compression
    density *= NORMAL_TEMPERATURE / grid.nodes.temperature_k
    mass_kg = volume_m3(grid) * (density[edges.from_node] + density[edges.to_node]) / 2
    ends, mdot = np.array([edges.from_node, edges.to_node]), flow.mdot_kg_per_s
    hours = mass_kg / (3600 * np.abs(mdot).clip(min=1e-30)) + 1e-9
    order = np.argsort(hours)[np.sort(hours) < 1e4]  # the slower ones carry nothing
    arcs, quickest = np.unique(np.where(mdot > 0, ends, ends[::-1])[:, order], True, axis=1)
    graph = csr_array((hours[order][quickest], arcs.astype(np.int32)), shape=(count, count))
    return dijkstra(graph, indices=start)


def _duration(hours: float) -> str:
    return f"{hours:.1f} hours" if hours >= 1.5 else f"{max(60 * hours, 2):.0f} minutes"
