"""The reduced formulation: sequential quadratic programming on the devices' set points alone.

The program has one row for each slack and for each limit that has been threatened. Each is the
tangent of the true power flow at the last solution. The curvature of the losses and limits enters
the objective, where it vanishes at the optimum, so the duals are those of the true problem.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from scipy import sparse

from ieng.arrays import Bools, Floats
from ieng.errors import InputError, UnboundedError
from ieng.model.power.data import PowerData
from ieng.model.power.expansion import Expansion, Measures
from ieng.model.power.formulation import LIMITS, Duals, Feed, Quantity
from ieng.model.power.power_flow import Ports, PowerFlow
from ieng.model.tuning import MOST_ERROR_MW
from ieng.model.tuning import ReducedTuning as Tuning
from ieng.solver.program import ArrayPart, Arrays, Program
from ieng.solver.repair import Progress


@dataclass(frozen=True)
class ReducedMemory:
    ports: dict[tuple[Quantity, int], Floats]
    watched: Bools


class _NoVoltages:
    """Tells an extension why it finds no variables for the voltages."""

    def __getitem__(self, key: object) -> None:
        raise InputError(
            "extend_power uses voltage_squared, which the reduced formulation does not have. "
            'Set formulation to "auto" or "cones" under [solver].'
        )


class Reduced(ArrayPart):
    penalty = 0

    def __init__(self, block: pyo.Block, data: PowerData, feeds: Sequence[Feed]) -> None:
        self._data, steps = data, data.step_count
        block.voltage_squared = _NoVoltages()
        network = PowerFlow(data.grid)
        ports = self._ports = Ports(data, feeds, list(block.load_factor.values()))
        measures = self._measures = Measures(
            data, network, list(block.slack_nodes), list(block.reactive_slack_nodes)
        )
        most_curved = Tuning.CURVED_ENTRIES // (len(data.grid.nodes.shunt) * steps)
        if steps > 1 and block.linked_flow_count > Tuning.MOST_LINKED_PORTS:
            are_many = block.linked_flow_count > Tuning.MANY_LINKS
            most_curved = min(most_curved, 0 if are_many else Tuning.MOST_LINKED_PORTS)
        self._expansion = Expansion(
            network, ports, measures, max(most_curved, Tuning.LEAST_CURVED_PORTS)
        )
        self._damping = Damping(ports, data.price_scale * data.step_h, data.fineness)
        # Each measure is held to a variable of its own: a supply equals it, an excess stays below.
        variables = block.import_mw, block.import_mvar, block.watched_vm_squared, block.violation
        own = [each for variable in variables for each in variable.values()]
        super().__init__(block, ports.symbols + own)
        supplies = np.arange(measures.count)
        self._own = np.where(measures.kind < 0, supplies, measures.supply_count + measures.kind)
        self._of_symbols = ports.of_symbols.copy()
        self._of_symbols.resize(ports.of_symbols.shape[0], len(self.symbols))

        self._weights = np.zeros((measures.count, steps))  # the duals, at first by the tariff
        self._weights[: len(block.slack_nodes)] = data.import_price * data.step_h * data.base_mw
        self._dual_scale = np.full(
            steps, np.inf
        )  # at which each step was expanded; infinite if never
        self._recalled = ReducedMemory({}, self._expansion.watched.copy())
        self._has_changed = True
        self.slack_mw = np.zeros(steps)
        # Its flows are Newton's, and it has no cone that could be slack.
        self.branch_slack_mw = np.zeros((len(data.grid.branches.ratio), steps))

    def restart(self) -> None:
        self._has_changed = True

    def memory(self) -> ReducedMemory:
        expansion = self._expansion
        known = zip(self._ports.keys, expansion.anchor.T.copy(), strict=False)
        solved = np.isfinite(self._dual_scale).all()
        return ReducedMemory(dict(known) if solved else {}, expansion.watched.copy())

    def recall(self, memory: ReducedMemory) -> None:
        self._recalled = memory
        self.restart()

    def duals(self, program: Program) -> Duals:
        measures, weights, grid = self._measures, self._weights, self._data.grid
        is_angle = np.isin(np.arange(measures.count), np.arange(measures.count)[measures.angles])

        def summed(limit: str, count: int, among: ArrayLike = True) -> Floats:
            rows = (measures.kind == LIMITS.index(limit)) & among
            total = np.zeros((count, weights.shape[1]))
            np.add.at(total, measures.element[rows], weights[rows])
            return total

        nodes, branches = len(grid.nodes.shunt), len(grid.branches.ratio)
        return Duals(
            load=-self._expansion.injection_slopes(weights),
            low_voltage=summed("low_voltage", nodes),
            high_voltage=summed("high_voltage", nodes),
            loading=2 * summed("loading", branches, ~is_angle),
            angle=summed("loading", branches, is_angle),
        )

    def vm_pu(self) -> Floats:
        return np.abs(self._expansion.voltage)

    def arrays(self, values: Floats, free: Bools) -> Arrays:
        ports, expansion = self._ports, self._expansion
        self._free = ports.holding(free)
        if self._has_changed:
            self._begin(ports.values(values))
        tangents = self._tangents = expansion.tangents()
        self._hessian = expansion.hessian()
        curvature = self._hessian + sparse.diags(self._damping.diagonal().ravel())
        origin = (ports.constant - expansion.anchor).ravel()

        is_supply, rows = self._measures.kind[tangents.measure] < 0, np.arange(len(tangents.step))
        columns = len(ports.symbols) + self._own[tangents.measure] * ports.shape[0] + tangents.step
        is_power = tangents.measure < len(self._measures.supply_node)
        self._own_terms = sparse.csr_matrix(
            (np.where(is_power, 1 / self._data.base_mw, 1.0), (rows, columns)),
            shape=(len(rows), len(self.symbols)),
        )
        return Arrays(
            matrix=self._own_terms - tangents.slopes @ self._of_symbols,
            constant=-tangents.value - tangents.slopes @ origin,
            equality_count=int(is_supply.sum()),
            curvature=self._of_symbols.T @ curvature @ self._of_symbols,
            slope=self._of_symbols.T @ (curvature @ origin),
        )

    def solved(self, values: Floats, duals: Floats) -> None:
        self._solution, self._duals = values, duals
        self._weights = np.zeros_like(self._weights)
        self._weights[self._tangents.measure, self._tangents.step] = duals

    def advance(self, program: Program) -> Progress:
        data, expansion, tangents = self._data, self._expansion, self._tangents
        target, steps = self._ports.values(self._solution), data.step_count
        violation = self._solution[-len(LIMITS) * steps :].reshape(-1, steps)
        change = target - expansion.anchor
        assumed = tangents.value + tangents.slopes @ change.ravel()
        modelled = (change * (self._hessian @ change.ravel()).reshape(change.shape)).sum(axis=1) / 2
        damped = (self._damping.diagonal() * change**2).sum(axis=1) / 2
        scale_before = self._dual_scale.copy()
        moved = self._move(target, violation)
        # Damping keeps each move finite, even where the cost has no floor.
        if np.abs(expansion.anchor).max() > Tuning.ENDLESS * max(data.base_mw, 1.0):
            raise UnboundedError("The cost of the model can fall without end.")

        errors = (expansion.values[tangents.measure, tangents.step] - assumed) * moved[
            tangents.step
        ]
        import_error = np.zeros(steps)
        is_supply = self._measures.kind[tangents.measure] < 0
        np.maximum.at(import_error, tangents.step[is_supply], np.abs(errors[is_supply]))
        self.slack_mw = import_error * data.base_mw
        fell_short = moved & (expansion.anchor != target).any(axis=1)
        tolerance = min(Tuning.POWER_TOLERANCE, MOST_ERROR_MW / data.base_mw)
        physical = self._hold_limits(violation) & (import_error < tolerance) & ~fell_short

        dual_scale = self._dual_scale_now()
        if self._ports.sets_voltage.any():
            damped *= (
                self._damping.excess
            )  # all voltages can rise together, at next to no curvature
        uncertain = modelled + damped + np.bincount(tangents.step, np.abs(self._duals * errors))
        uncertain /= dual_scale * data.cost_scale
        unsettled = ~physical | (uncertain > Tuning.SETTLED)
        unmodelled = np.bincount(tangents.step, self._duals * errors) - modelled
        creeping = (uncertain.mean() < Tuning.SETTLED) & (import_error > tolerance / 4)
        self._damping.adapt(
            change, unmodelled * moved, dual_scale, unsettled, ~physical, fell_short, creeping
        )
        if not physical.all():
            return Progress.UNPHYSICAL
        # Curvature that was found at far higher duals would have held the solution back.
        held_back = (scale_before > Tuning.DUALS_FACTOR * dual_scale).any()
        settled = uncertain.mean() < Tuning.SETTLED and not held_back
        return Progress.SETTLED if settled else Progress.PHYSICAL

    def _begin(self, expected: Floats) -> None:
        """Expand at the solution that is recalled, or else at the one that is expected."""
        ports, expansion, recalled = self._ports, self._expansion, self._recalled
        for port, key in enumerate(ports.keys):
            if key in recalled.ports and key[0] is not Quantity.TAP_POS:
                movable = ports.is_movable[:, port]
                expected[movable, port] = recalled.ports[key][movable]
        before = expansion.watched
        expansion.watched = (before & self._measures.are_near(expansion.values)) | recalled.watched
        self._recalled = ReducedMemory({}, np.zeros_like(before))
        self._damping.restart()
        no_violation = np.zeros((len(LIMITS), self._data.step_count))
        self._move(expected, no_violation, also=(expansion.watched & ~before).any(axis=0))
        self._has_changed = False

    def _move(self, target: Floats, violation: Floats, also: ArrayLike = False) -> Bools:
        """Expand anew where the set points or the duals have changed. Returns those steps."""
        ports, dual_scale = self._ports, self._dual_scale_now()
        distance = np.abs(target - self._expansion.anchor) / ports.scale
        moved = np.logical_or(also, distance.sum(axis=1) > Tuning.STILL)
        moved |= ~self._hold_limits(violation)
        moved |= (
            np.maximum(dual_scale / self._dual_scale, self._dual_scale / dual_scale)
            > Tuning.DUALS_FACTOR
        )
        self._dual_scale[moved] = dual_scale[moved]
        has_moved = (distance > Tuning.STILL) & ports.is_movable & ~np.bool_(self._has_changed)
        interest = np.where(self._free | has_moved, Tuning.STILL + distance, 0.0)
        self._expansion.move(np.flatnonzero(moved), target, violation, self._weights, interest)
        return moved

    def _hold_limits(self, violation: Floats) -> Bools:
        """[step]: whether the true flow passes no limit by more than the solution admits."""
        limits = slice(self._measures.supply_count, None)
        allowed = violation * (1 + Tuning.VIOLATION_PRECISION) + Tuning.LIMIT_TOLERANCE
        return (self._expansion.values[limits] <= allowed[self._measures.kind[limits]]).all(axis=0)

    def _dual_scale_now(self) -> Floats:
        """[step]: 1, or more where the duals are unusually high, as where a limit gives way."""
        usual = Tuning.USUAL_DUALS * self._data.cost_scale
        return (np.abs(self._weights).sum(axis=0) / usual).clip(min=1)


class Damping:
    """One level for each step, as in the Levenberg-Marquardt method."""

    def __init__(self, ports: Ports, price_per_mw: float, fineness: float) -> None:
        self._least = Tuning.LEAST_DAMPING * fineness
        self._unit = ports.is_movable * price_per_mw * ports.scale_mw / ports.scale**2
        is_active = np.append(ports.quantity == Quantity.P_MW, [False, False])
        self._at_first = np.where(is_active, Tuning.FIRST_DAMPING, 1.0)
        self.restart()

    def restart(self) -> None:
        self._level = np.full(len(self._unit), self._least)
        self._share = self._at_first
        self._caution = np.zeros(len(self._unit))
        self._has_crept = np.zeros(len(self._unit), bool)
        self.excess = np.ones(len(self._unit))  # by which an undamped move might gain more
        self._reversals = np.zeros(len(self._unit))
        self._last_change = np.zeros_like(self._unit)

    def diagonal(self) -> Floats:
        """[step, port]: the second derivative that is added to the objective."""
        return self._level[:, None] * self._share * self._unit

    def adapt(
        self,
        change: Floats,
        unmodelled: Floats,
        dual_scale: Floats,
        unsettled: Bools,
        unphysical: Bools,
        failed: Bools,
        creeping: Bools,
    ) -> None:
        """`unmodelled` [step] is what the last `change` cost beyond its expansion.

        A step is `creeping` if its moves gain next to nothing, but keep it from being physical.
        """
        last, unit = self._last_change, self._unit
        size = (unit * change**2).sum(axis=1) / 2
        secant = np.divide(unmodelled, size, out=np.zeros_like(size), where=unsettled & (size > 0))
        undone = -(unit * change * last).sum(axis=1)
        swings = undone > Tuning.SWING * (unit * last**2).sum(axis=1)
        raised = Tuning.DAMPING_GROWTH * self._level
        self._caution = np.select(
            [failed, unsettled & swings, creeping],
            [
                raised.clip(min=Tuning.FAILED_DAMPING),
                raised,
                np.where(unsettled, raised, self._level).clip(min=Tuning.CREEP_DAMPING),
            ],
            self._caution * 2 / Tuning.DAMPING_GROWTH,
        )
        # Curvature lags one round behind the duals, so long and short moves can take turns.
        self._reversals = (self._reversals + (undone > 0)) * unphysical
        overdue = (self._reversals - Tuning.FREE_REVERSALS).clip(min=0)
        least = self._least * dual_scale * 2**overdue
        self._level = np.max([least, secant * ~failed, self._caution], axis=0)
        self._level = self._level.clip(max=Tuning.MOST_DAMPING)
        self._share = np.ones_like(self._share)
        self._has_crept |= creeping
        self.excess = np.where(self._has_crept, 1.0, (self._level / least).clip(min=1))
        self._last_change = change * unsettled[:, None]
