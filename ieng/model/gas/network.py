"""The gas network's limits, under each outcome of the demand and by the case's kind of flow."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Bools, Floats
from ieng.columns import column
from ieng.model import tuning
from ieng.model.extension import Extension, extend
from ieng.model.gas.data import GasData
from ieng.model.gas.dynamic_limits import DynamicLimits, Rows
from ieng.model.gas.limits import GasLimits
from ieng.model.gas.observed import Observed
from ieng.model.gas.state import GasPoint
from ieng.model.tuning import GasConeTuning as Tuning
from ieng.solver.program import Program, add_parameter, assign, read

_DUAL_NOISE = 1e-5  # in cost scales


class GasNetwork:
    """Limits `block.hydrogen_mw` and `block.fuel_mw`, by junction. Adds `block.penalty`.

    The same decisions must hold under every outcome. The first outcome is the forecast.
    """

    def __init__(self, block: pyo.Block, data: GasData) -> None:
        self._block, self._data = block, data
        rows = [(block.hydrogen_mw, junction) for junction in data.injection_junctions]
        rows += [(block.fuel_mw, junction) for junction in data.withdrawal_junctions]
        decisions = [[variable[junction, t] for t in block.steps] for variable, junction in rows]
        self._decisions = decisions
        self._observed: Observed | None = None
        block.demand = pyo.Block(range(len(data.limits)))
        self._outcomes = [
            DynamicNetwork(own, decisions, limits)
            if isinstance(limits, DynamicLimits)
            else SteadyNetwork(own, decisions, limits, data)
            for own, limits in zip(block.demand.values(), data.limits, strict=True)
        ]
        violation = sum(sum(own.violation.values()) for own in block.demand.values())
        block.penalty = pyo.Expression(expr=Tuning.VIOLATION_PRICE * data.cost_scale * violation)

    def extend(self, extension: Extension) -> list[Any]:
        """Run the user's function, which may refer to pressures and flows. Returns its rules."""
        block, observed = self._block, Observed(self._block, self._data, self._decisions)
        rules = extend(block, extension, "extend_gas")
        if (penalty := observed.tie([block.extra_cost, *(row.expr for row in rules)])) is not None:
            block.penalty.set_value(block.penalty.expr + self._data.cost_scale * penalty)
            self._observed = observed
            observed.advance(self._forecast)
        return rules

    @property
    def _forecast(self) -> GasPoint:
        assert isinstance(self._outcomes[0], SteadyNetwork)
        return self._outcomes[0].point

    @property
    def linepack_cost(self) -> Any:
        """What it costs that gas passes the gate in other steps than those in which it is used."""
        is_dynamic = self._outcomes and isinstance(self._outcomes[0], DynamicNetwork)
        return self._block.demand[0].linepack_cost if is_dynamic else 0

    def advance(self) -> bool:
        """Say whether the true margins are those that the last solve relied on."""
        block, steps = self._block, len(self._block.steps)
        decisions = np.vstack([read(block.hydrogen_mw, steps), read(block.fuel_mw, steps)])
        if not len(decisions):
            return True
        decisions = np.where(decisions > Tuning.LEAST_DECISION * self._data.base_mw, decisions, 0.0)
        settled = [each.advance(decisions) for each in self._outcomes]
        settled += [self._observed.advance(self._forecast)] if self._observed else []
        for each in self._outcomes if all(settled) else ():
            if isinstance(each, DynamicNetwork):
                each.conclude()
        return all(settled)

    def holds_limits(self) -> bool:
        own = self._observed is None or self._observed.hold()
        return own and all(each.holds_limits() for each in self._outcomes)

    def limit_costs(self, program: Program) -> dict[str, Floats]:
        """Per hour, and summed over the outcomes. A dynamic flow has none."""
        costs: dict[str, Floats] = {}
        for each in self._outcomes:
            for name, cost in each.limit_costs(program) if isinstance(each, SteadyNetwork) else ():
                costs[name] = costs.get(name, 0.0) + cost / self._data.devices.step_h
        return costs

    def pressures(self) -> list[dict[str, Floats]]:
        """What the model expects of each outcome's replay, named as in its state."""
        junctions = self._data.grid.junction_node
        return [
            {column("junction", j, "p_bar"): p_bar[node] for j, node in junctions.items()}
            for p_bar in (each.p_bar() for each in self._outcomes)
        ]


class SteadyNetwork:
    """Limits `decisions` [decision][step] under one outcome of the demand. Adds `block.violation`.

    Of the thousands of limits in a large net, a step needs only as many as it has decisions.
    Each step has that many places and a few more, and a limit gets one once it is threatened.
    """

    def __init__(
        self, block: pyo.Block, decisions: list[list[Any]], limits: GasLimits, data: GasData
    ) -> None:
        self._block, self._limits, self._data = block, limits, data
        self.point = limits.idle
        count, steps = limits.idle.decisions.shape
        places = limits.hydrogen_count + count + Tuning.SPARE_PLACES
        self._watched = np.full((places, steps), -1)
        self._watched[: limits.hydrogen_count] = np.c_[: limits.hydrogen_count]
        self._rounds = np.zeros(steps)
        self._shortfalls, self._past_stall = np.zeros(steps), np.zeros(steps, bool)
        self._most_hydrogen_mw = np.full(
            (len(data.injection_junctions), steps), Tuning.NO_STALL * data.base_mw
        )
        block.steps = pyo.RangeSet(0, steps - 1)
        _add_cones(block, decisions, len(self._watched))
        _add_stall_limits(block, decisions[: limits.hydrogen_count], data.base_mw)
        assign(block.most_hydrogen_mw, self._most_hydrogen_mw)
        # The limit that would break first with every gas-fired device at its rating.
        reach = limits.slopes(limits.idle) @ data.largest_fuel_mw
        self._watch(limits.margins(limits.idle) + reach)
        self._linearise()

    def advance(self, decisions: Floats) -> bool:
        """Say whether the true margins are those that the last solve relied on."""
        steps = self._watched.shape[1]
        change = (decisions - self.point.decisions).T
        assumed = np.array(
            [
                cone.margin
                + (cone.slope * change).sum(axis=1)
                - np.einsum("ti,tij,tj->t", change, cone.curvature, change)
                for cone in self._cones
            ]
        )
        short = self._move_towards(decisions)
        margins = self._limits.margins(self.point)
        actual = np.where(self._watched >= 0, margins[self._watched, np.arange(steps)], 1.0)
        binding = np.minimum(assumed, actual) < Tuning.TOLERANCE
        unsettled = (binding & (np.abs(assumed - actual) > Tuning.TOLERANCE)).any(axis=0)
        unsettled |= self._watch(margins)
        unsettled = short | (unsettled & ~self._past_stall)
        self._rounds = np.where(unsettled.any(), self._rounds + unsettled, 0)
        self._linearise()
        return not unsettled.any()

    def limit_costs(self, program: Program) -> Iterator[tuple[str, Floats]]:
        """By column and step: what a unit more room in each limit would have saved."""
        duals = program.marginal_costs(self._block.limit_cone).reshape(self._watched.shape)
        duals = np.where(duals > _DUAL_NOISE * self._data.cost_scale, duals, 0.0)
        for limit in np.unique(self._watched[(duals > 0) & (self._watched >= 0)]).tolist():
            if easing := self._limits.easing(self.point, limit):
                yield easing[0], easing[1] * (duals * (self._watched == limit)).sum(axis=0)

    def holds_limits(self) -> bool:
        within = self._limits.margins(self.point) > -Tuning.HELD
        return bool(within.all() and not self._past_stall.any())

    def p_bar(self) -> Floats:
        flow = self._limits.flow
        absolute_bar = np.sqrt(self.point.state[flow.pressure].clip(min=0))
        return absolute_bar - flow.grid.nodes.ambient_bar[:, None]

    def _move_towards(self, decisions: Floats) -> Bools:
        """Go as far as the gas flow has a solution. Returns the steps that fell short.

        In a sloping loop, hydrogen's buoyancy can stall the flow that dilutes it. No state lies
        beyond, so a step that falls short again and again takes no more hydrogen from then on.
        """
        if not np.array_equal(decisions, self.point.decisions):
            self.point = self._limits.flow.move(self.point, decisions)
        short = (self.point.decisions != decisions).any(axis=0)
        self._shortfalls += short
        count = len(self._most_hydrogen_mw)
        reached = self.point.decisions[:count]
        stalled = (reached < decisions[:count]) & (self._shortfalls > 1)
        self._most_hydrogen_mw[stalled] = Tuning.STALL_MARGIN * reached[stalled]
        assign(self._block.most_hydrogen_mw, self._most_hydrogen_mw)
        self._past_stall = stalled.any(axis=0) & (self._shortfalls > Tuning.PATIENCE)
        return short & ~self._past_stall

    def _watch(self, margins: Floats) -> Bools:
        """Give a place to each step's most broken limit that has none. Returns those steps."""
        steps = np.arange(margins.shape[1])
        held = np.where(self._watched >= 0, margins[self._watched, steps], np.inf)
        held[: self._limits.hydrogen_count] = -np.inf
        others = np.vstack([margins, np.zeros(len(steps))])
        others[self._watched, steps] = np.inf
        worst = others.argmin(axis=0)
        least = held.min(axis=0, where=np.isfinite(held), initial=0)
        broken = others[worst, steps] < least - Tuning.TOLERANCE
        self._watched[held.argmax(axis=0)[broken], steps[broken]] = worst[broken]
        return broken

    def _linearise(self) -> None:
        point, block = self.point, self._block
        overdue = self._rounds - Tuning.PATIENCE
        damping = np.where(overdue > 0, Tuning.FIRST_DAMPING * Tuning.DAMPING_GROWTH**overdue, 0.0)
        damping = damping.clip(max=Tuning.MOST_DAMPING) / self._data.largest_decision_mw**2
        self._cones, bends = [], []
        for cone, limits in zip(
            self._limits.cones(point, self._watched), self._watched, strict=True
        ):
            # Only the part that bends towards the limit is convex; the rest is left to the repair.
            weights, directions = np.linalg.eigh(cone.curvature)
            weights = weights.clip(min=0) + (damping * (limits >= 0))[:, None]
            bend = np.sqrt(weights)[:, :, None] * directions.transpose(0, 2, 1)
            bends.append(np.linalg.qr(bend, "r"))  # a triangle has the same square, in fewer terms
            self._cones.append(type(cone)(cone.margin, cone.slope, bend.transpose(0, 2, 1) @ bend))
        margin = np.array([cone.margin for cone in self._cones])
        slope = np.array([cone.slope for cone in self._cones])
        bend, (rows, axes) = np.array(bends), np.triu_indices(len(point.decisions))
        assign(block.margin, margin - np.einsum("pta,at->pt", slope, point.decisions))
        assign(block.slope, slope.transpose(0, 2, 1))
        assign(block.bend, bend[:, :, rows, axes].transpose(0, 2, 1))
        assign(block.bent_before, np.einsum("ptra,at->prt", bend, point.decisions))


def _add_cones(block: pyo.Block, decisions: list[list[Any]], place_count: int) -> None:
    axes, places = range(len(decisions)), range(place_count)
    triangle = [(row, axis) for row in axes for axis in axes[row:]]
    add_parameter(block, "margin", places, block.steps)  # by its tangent, at no decisions
    add_parameter(block, "slope", places, axes, block.steps)
    add_parameter(block, "bend", places, triangle, block.steps)
    add_parameter(block, "bent_before", places, axes, block.steps)  # at the last decisions
    block.violation = pyo.Var(block.steps, within=pyo.NonNegativeReals)

    def loss_root(place: int, row: int, t: int) -> Any:
        bent = sum(block.bend[place, row, axis, t] * decisions[axis][t] for axis in axes[row:])
        return bent - block.bent_before[place, row, t]

    @block.Constraint(places, block.steps)
    def limit_cone(block: pyo.Block, place: int, t: int) -> Any:
        """The losses that grow with the square of the change use up no more than the margin."""
        gained = sum(block.slope[place, axis, t] * decisions[axis][t] for axis in axes)
        loss = sum(loss_root(place, row, t) ** 2 for row in axes)
        return loss <= block.margin[place, t] + gained + block.violation[t]


def _add_stall_limits(block: pyo.Block, hydrogen_mw: list[list[Any]], base_mw: float) -> None:
    injections = range(len(hydrogen_mw))
    add_parameter(block, "most_hydrogen_mw", injections, block.steps)

    @block.Constraint(injections, block.steps)
    def short_of_stall(block: pyo.Block, at: int, t: int) -> Any:
        return (hydrogen_mw[at][t] - block.most_hydrogen_mw[at, t]) / base_mw <= block.violation[t]


class DynamicNetwork:
    """Limits `decisions` [decision][step]. Adds `block.violation` and `block.linepack_cost`.

    The rows jump when a front moves from one step to the next, so a repair can go to and fro. One
    that lasts therefore keeps the rows that it has found broken.
    """

    def __init__(self, block: pyo.Block, decisions: list[list[Any]], limits: DynamicLimits) -> None:
        self._block, self._limits, self._point = block, limits, limits.latest
        self._decisions = self._point.decisions
        self._forget()
        places = sum(len(rows.at_rest) for rows in (*self._point.groups, *self._kept))
        _add_rows(block, decisions, places, limits.lags)
        self._assign()

    def advance(self, decisions: Floats) -> bool:
        """Say whether the true margins are those that the last solve relied on."""
        last, self._decisions = self._point, decisions
        point = self._point = self._limits.near(decisions, last)
        assumed, actual = (
            np.array([rows.at(decisions).min(axis=0) for rows in each.groups])
            for each in (last, point)
        )
        broken = actual < np.minimum(assumed, 0) - tuning.TOLERANCE
        eased = (assumed < tuning.TOLERANCE) & (actual > assumed + 2 * tuning.TOLERANCE)
        settled = point.distance(decisions) <= 1 and not broken.any()
        settled &= self._rounds > 2 * tuning.PATIENCE or not eased.any()
        self._rounds += 1
        if self._rounds > tuning.PATIENCE:
            for kept, rows, steps in zip(self._kept, point.groups, broken, strict=True):
                _keep_worst(kept, rows, decisions, np.flatnonzero(steps))
        self._assign()
        return bool(settled)

    def conclude(self) -> None:
        """The repair is over under every outcome, so the next one starts with no kept rows."""
        self._forget()
        self._assign()

    def holds_limits(self) -> bool:
        return all((rows.at(self._decisions) > -tuning.HELD).all() for rows in self._point.groups)

    def p_bar(self) -> Floats:
        return self._point.p_bar

    def _forget(self) -> None:
        self._rounds = 0
        self._kept = [Rows.empty(tuning.KEPT_PLACES, rows) for rows in self._point.groups]

    def _assign(self) -> None:
        point, block = self._point, self._block
        rows = (*point.groups, *self._kept)
        assign(block.at_rest, np.concatenate([each.at_rest for each in rows]))
        assign(block.slope, np.concatenate([each.slope for each in rows]))
        assign(block.linepack_slope, point.linepack_slopes)
        at_rest = point.linepack_cost - (point.linepack_slopes * point.decisions).sum()
        assign(block.linepack_at_rest, at_rest)


def _keep_worst(kept: Rows, rows: Rows, decisions: Floats, steps: Any) -> None:
    """In the place of the kept row that has the most room."""
    worst, place = rows.at(decisions).argmin(axis=0), kept.at(decisions).argmax(axis=0)
    kept.at_rest[place[steps], steps] = rows.at_rest[worst[steps], steps].clip(min=0)
    kept.slope[place[steps], steps] = rows.slope[worst[steps], steps]


def _add_rows(block: pyo.Block, decisions: list[list[Any]], place_count: int, lags: int) -> None:
    places, axes, steps = range(place_count), range(len(decisions)), range(len(decisions[0]))
    add_parameter(block, "at_rest", places, steps)
    add_parameter(block, "slope", places, steps, axes, range(lags))
    add_parameter(block, "linepack_at_rest")
    add_parameter(block, "linepack_slope", axes, steps)
    block.violation = pyo.Var(steps, within=pyo.NonNegativeReals)

    @block.Constraint(places, steps)
    def within_limit(block: pyo.Block, place: int, t: int) -> Any:
        """The margin at rest, and what this step and the earlier ones add, is not negative."""
        added = pyo.quicksum(
            block.slope[place, t, axis, lag] * decisions[axis][t - lag]
            for axis in axes
            for lag in range(min(lags, t + 1))
        )
        return block.at_rest[place, t] + added + block.violation[t] >= 0

    moved = pyo.quicksum(block.linepack_slope[a, t] * decisions[a][t] for a in axes for t in steps)
    block.linepack_cost = pyo.Expression(expr=block.linepack_at_rest + moved)
