"""The gas network's limits as margins, and their cones in the operator's decisions.

On a tree a junction's squared pressure is the gate's less the Weymouth losses of the pipes on the
way, each convex in its flow. Their sum is one cone in the decisions. Elsewhere the same expression
is the second-order model of the true margin, and is renewed until the two agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ieng.arrays import Bools, Floats, Ints
from ieng.case.settings import GasSettings
from ieng.columns import column
from ieng.grids.gas.arrays import EdgeKind, most_h2_at
from ieng.grids.gas.blend import QUALITIES
from ieng.grids.gas.convert import KEYS
from ieng.model.gas.state import GasFlow, GasPoint
from ieng.model.tuning import GasConeTuning as Tuning
from ieng.verdict import Validation, Violation


@dataclass(frozen=True)
class Cone:
    """margin + slope . d - |bend d|^2 >= 0 in each step, for a change d of the decisions."""

    margin: Floats  # [step]
    slope: Floats  # [step, decision]
    curvature: Floats  # [step, decision, decision], the square of the bend


class GasLimits:
    """Numbers the limits: first hydrogen at each injection, then those linear in the state.

    Mixing never raises a share, so hydrogen is within its limit wherever it is so at injections.
    Margins are scaled to about one, and none is counted as broken in the state without trade.
    """

    def __init__(self, flow: GasFlow, settings: GasSettings, idle: GasPoint) -> None:
        self.flow, self.idle = flow, idle
        self._stated_h2 = self._most_h2 = np.c_[most_h2_at(flow.grid, flow.injections)]
        throughput = flow.inflow(idle.state, idle.decisions)[flow.injections]
        smallness = np.where(self._most_h2, (self._max_share / Tuning.USUAL_SHARE).clip(1e-3, 1), 1)
        self._injection_scale = smallness * throughput.clip(min=1e-3 * flow.base_mw)
        self._weights, self._offsets = linear_limits(flow, settings)
        self._allowance: Floats | float = 0.0
        # The replay has judged that state, with tolerances that the model does not have.
        self._allowance = -self.margins(idle).clip(max=0)
        self.back_offs = list(Tuning.BACK_OFFS) if settings.flow == "auto" else []  # those left

    def back_off(self, verdicts: Sequence[Validation]) -> None:
        """Draw the limits in by what these replays exceed them, and by a little more."""
        safety = self.back_offs.pop(0)
        found = [each for verdict in verdicts for each in verdict.violations]
        if low := [each for each in found if each.quantity == "p_bar" and each.value < each.limit]:
            junctions = self.flow.grid.junction_node
            room = self.margins(self.idle)[self.hydrogen_count :][: len(junctions)]
            short_bar = max(each.limit - each.value for each in low)
            lift = short_bar * self._per_bar("min_p_bar")[:, None] + safety * room
            taken = np.zeros_like(self._allowance)
            taken[self.hydrogen_count :][: len(junctions)] = np.minimum(lift, room)
            self._allowance = self._allowance - taken
        if len(low) < len(found):
            h2 = self._most_h2
            for verdict in verdicts:
                # The blend that a step exceeds its limit with can be from no later step.
                reached = verdict.state.filter(like=".h2_percent").max(axis=1).cummax() / 100
                for each in (each for each in verdict.violations if each.quantity != "p_bar"):
                    h2 = np.minimum(h2, self._allowed_h2(each, reached.iloc[each.step or 0]))
            self._most_h2 = h2 * (1 - safety)

    def _allowed_h2(self, found: Violation, reached: float) -> Floats | float:
        """A limit that is stricter than others is drawn in alone."""
        is_own = np.isclose(self._stated_h2, found.limit / 100) & (found.quantity == "h2_percent")
        if is_own.any() and found.limit / 100 < self._stated_h2[~is_own].max(initial=0):
            return np.where(is_own, self._most_h2 * self._allowed_share(found), 1.0)
        return reached * self._allowed_share(found)

    def _allowed_share(self, found: Violation) -> float:
        """The share of hydrogen's effect on a quality that its limit allows."""
        if found.quantity not in QUALITIES:
            return 1.0
        pure = float(QUALITIES[found.quantity].of(self.flow.grid.blend, np.zeros(1))[0])
        return float(np.clip((found.limit - pure) / (found.value - pure), 0, 1))

    def _per_bar(self, key: str) -> Floats:
        """By junction, the margin that one bar more room in this limit gives."""
        nodes, limits = self.flow.grid.nodes, self.flow.grid.p_limits
        p_abs_bar = nodes.ambient_bar[nodes.junction >= 0] + limits[key].to_numpy()
        return 2 * p_abs_bar / pressure_unit(self.flow)

    @property
    def hydrogen_count(self) -> int:
        return len(self.flow.injections)

    @property
    def _max_share(self) -> Floats:
        """[injection, 1] by energy."""
        return self.flow.grid.blend.energy_share(self._most_h2)

    @property
    def _is_limited(self) -> Bools:
        """If pure hydrogen is allowed, it may also turn the flow in a pipe."""
        return self._max_share < 1

    def margins(self, point: GasPoint) -> Floats:
        """[limit, step], negative where a limit is broken."""
        flow = self.flow
        room = self._max_share - point.state[flow.share[flow.injections]]
        inflow = flow.inflow(point.state, point.decisions)[flow.injections]
        linear = self._weights @ point.state + self._offsets[:, None]
        blend = np.where(self._is_limited, room * inflow / self._injection_scale, 1.0)
        return np.vstack([blend, linear]) + self._allowance

    def easing(self, point: GasPoint, limit: int) -> tuple[str, Floats | float] | None:
        """A limit's column of costs, and the margin that a unit more room gives, if it has a unit.

        Every limit on quality is one on hydrogen, and counts by the percent of volume.
        """
        flow, nodes = self.flow, self.flow.grid.nodes
        if limit < self.hydrogen_count:
            node, h2 = flow.injections[limit], self._most_h2[limit].item()
            per_percent = np.diff(flow.grid.blend.energy_share([h2 - 0.005, h2 + 0.005]))
            inflow = flow.inflow(point.state, point.decisions)[node] / self._injection_scale[limit]
            return column("junction", nodes.junction[node], "mu_h2_percent"), per_percent * inflow
        at, limits = limit - self.hydrogen_count, flow.grid.p_limits
        capped = np.flatnonzero(np.isfinite(limits["max_p_bar"]))
        first_cap = len(self._offsets) - len(capped)
        if at < len(limits) or at >= first_cap:
            key, at = (
                ("min_p_bar", at) if at < len(limits) else ("max_p_bar", capped[at - first_cap])
            )
            return column("junction", limits.index[at], f"mu_{key}"), self._per_bar(key)[at]
        return None

    def slopes(self, point: GasPoint) -> Floats:
        """[limit, step, decision]"""
        flow, (_, step_count, count) = self.flow, point.slopes.shape
        shares = flow.share[flow.injections]
        inflow = flow.inflow(point.state, point.decisions)[flow.injections]
        slopes = []
        for decision, unit in enumerate(np.eye(count)):
            change = point.slopes[:, :, decision]
            cause = np.repeat(unit[:, None], step_count, axis=1)
            more_inflow = flow.inflow(point.state, cause, change)[flow.injections]
            room = (self._max_share - point.state[shares]) * more_inflow - inflow * change[shares]
            slopes.append(
                np.vstack([self._is_limited * room / self._injection_scale, self._weights @ change])
            )
        return np.stack(slopes, axis=-1)

    def cones(self, point: GasPoint, watched: Ints) -> list[Cone]:
        """A cone for each row of `watched`, which names one limit per step, or -1 for none."""
        flow = self.flow
        margins, slopes = self.margins(point), self.slopes(point)
        steps, flow_slopes = np.arange(watched.shape[1]), point.slopes[flow.flow]
        cones = []
        for limits in watched:
            used, linear = limits >= 0, limits >= self.hydrogen_count
            curvature = np.zeros((len(steps), *2 * slopes.shape[-1:]))
            if linear.any():
                weights = np.zeros_like(point.state)
                weights[:, linear] = self._weights[limits[linear] - self.hydrogen_count].T.toarray()
                loss = -point.influence(weights)[flow.flow] * point.law_bend / 2
                curvature = np.einsum("et,eti,etj->tij", loss, flow_slopes, flow_slopes)
            margin = np.where(used, margins[limits, steps], 1.0)
            cones.append(Cone(margin, slopes[limits, steps] * used[:, None], curvature))
        return cones


def linear_limits(flow: GasFlow, settings: GasSettings) -> tuple[sparse.csr_matrix, Floats]:
    """Weights and offsets of the limits on pressures, gates and regulators."""
    nodes, edges = flow.grid.nodes, flow.grid.edges
    pick = sparse.identity(flow.size, format="csr")
    scale = pressure_unit(flow)
    pressure, energy = pick[flow.pressure] / scale, pick / flow.base_mw
    junctions = np.flatnonzero(nodes.junction >= 0)
    ambient, (lowest_bar, highest_bar) = (
        nodes.ambient_bar[junctions],
        flow.grid.p_limits[list(KEYS)].to_numpy().T,
    )
    capped = np.isfinite(highest_bar)
    regulators = np.isin(edges.kind, (EdgeKind.PRESSURE_CONTROL, EdgeKind.FLOW_CONTROL))
    one_way = np.flatnonzero(edges.kind == EdgeKind.PRESSURE_CONTROL)
    drop = pressure[edges.from_node[regulators]] - pressure[edges.to_node[regulators]]
    drop = sparse.diags(np.where(edges.set_point[regulators] < 0, -1.0, 1.0)) @ drop

    limits: list[tuple[sparse.csr_matrix, Floats | float]] = [
        (pressure[junctions], -((ambient + lowest_bar) ** 2) / scale),
        (energy[flow.supply], min(settings.max_export_mw / flow.base_mw, 1e3)),
        (energy[flow.flow[one_way]], 0.0),
        (drop, 0.0),
        (-pressure[junctions[capped]], (ambient + highest_bar)[capped] ** 2 / scale),
    ]
    offsets = [np.broadcast_to(offset, weights.shape[0]) for weights, offset in limits]
    return sparse.vstack([weights for weights, _ in limits], "csr"), np.concatenate(offsets)


def pressure_unit(flow: GasFlow) -> float:
    """A unit of margin is about a quarter of a bar, or all the pressure of a low-pressure net."""
    gate_bar = np.nanmax(flow.grid.nodes.gate_p_bar)
    return float(2 * np.sqrt(flow.pressure_scale) * np.clip(gate_bar, 0.01, 0.25))
