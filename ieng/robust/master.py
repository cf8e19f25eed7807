"""The master problem: the best trade for the scenarios so far, each with its own recourse."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats, Ints
from ieng.model.commitment import Commitment
from ieng.model.dispatch import PowerOperation
from ieng.model.power.data import Chosen, PowerData
from ieng.model.power.operator import STIFF_LIMITS, PowerOperator, Scenario
from ieng.model.problems import JointModel, power_recourse
from ieng.robust import tuning
from ieng.robust.policy_lp import Vertices
from ieng.solver.program import add_parameter, assign
from ieng.solver.repair import RepairedProgram


@dataclass(frozen=True)
class MasterSolution:
    trade: Floats
    power_cost: float  # the greatest of any scenario over its baseline, or the mean of the days
    gas_marginal_cost: Floats  # what one more MW of each traded quantity costs the gas operator
    error: float  # how far above the master's optimum this may be
    commitment_gap: float | None = None  # what other modes can save, if there are any
    chosen: tuple[tuple[Floats, Chosen], ...] = ()  # by deviation: the taps and meters it relies on
    marginal: dict[str, Floats] | None = None  # the network's prices, if there is only the forecast
    rule_prices: dict[str, float] = field(default_factory=dict)  # of an extension's constraints


class Master(ABC):
    """Holds the power operator's scenarios. Subclasses bring in the gas operator."""

    def __init__(
        self, operator: PowerOperator, solver: RepairedProgram, commitment: Commitment
    ) -> None:
        self._operator, self._solver, self.commitment = operator, solver, commitment
        self._keeps_modes = False
        self._scenarios: list[Scenario] = []
        self._idle_rounds: list[int] = []
        self._has_days = False

    @property
    def deviations(self) -> list[Floats]:
        return [scenario.network.deviation for scenario in self._scenarios]

    @property
    def was_cut_short(self) -> bool:
        return self._solver.was_cut_short

    def has(self, deviation: Floats) -> bool:
        return any(np.array_equal(deviation, known) for known in self.deviations)

    def add(self, operation: PowerOperation, baseline: float = 0.0) -> None:
        """Give the outcome of `operation` a copy of the second stage, unless it has one.

        Its cost counts less `baseline`.
        """
        if self.has(operation.deviation):
            return
        place = len(self._idle_rounds)
        if place >= tuning.MAX_SCENARIOS and max(self._idle_rounds) >= tuning.IDLE_ROUNDS:
            place = int(np.argmax(self._idle_rounds))
            self.commitment.outer.forget()
        elif place:
            self._scenarios.append(self._operator.add_scenario())
            self._solver.program.compile_additions()
        else:
            self._scenarios.append(self._operator.scenarios[0])
        self._idle_rounds[place : place + 1] = [0]
        _pose(self._scenarios[place], operation)
        assign(self._scenarios[place].network.block.baseline, baseline)

    def add_forecast(self) -> None:
        """As the first scenario, with nothing to start from."""
        self._scenarios, self._idle_rounds = self._operator.scenarios[:1], [0]

    def add_days(self, days: list[PowerOperation]) -> None:
        """Count the mean cost of these outcomes as one more scenario's, unless that is done."""
        if not self._has_days:
            self._has_days = True
            for scenario, day in zip(self._operator.add_mean(len(days)), days, strict=True):
                _pose(scenario, day)
            self._solver.program.compile_additions()

    def solve(self, tolerance: float) -> MasterSolution:
        """The best trade, to within `tolerance` of the joint cost where that saves time."""
        self._operator.reopen()
        solve = self._solve if self._keeps_modes else self._commit
        solution = solve(tolerance)
        if not self._operator.holds_limits():
            # No trade at all holds them, so they only gave way because it paid.
            self._operator.set_strictness(STIFF_LIMITS)
            self._operator.reopen()
            solution = solve(tolerance)
        program = self._solver.program
        for place, scenario in enumerate(self._scenarios):
            share = abs(program.marginal_costs(scenario.network.block.no_dearer_than_worst)[0])
            idle = share < tuning.IDLE_DUAL * self._operator.data.cost_scale
            self._idle_rounds[place] = self._idle_rounds[place] + 1 if idle else 0
        if not self._operator.data.uncertainty.groups and len(self._operator.scenarios) == 1:
            marginal = self._scenarios[0].network.marginal_columns(program)
            solution = replace(solution, marginal=marginal)
        networks = (scenario.network for scenario in self._scenarios)
        chosen = tuple((each.deviation, each.choices.made()) for each in networks)
        return replace(solution, chosen=chosen, rule_prices=self._operator.rule_prices(program))

    def solve_static(self, vertices: Vertices, tolerance: float) -> MasterSolution:
        """The best trade against the whole set for linked flows that do not adapt to it.

        It stands in for scenarios, so this master must have none and can take none later.
        """
        add_static_policy(self._operator, vertices.patterns, vertices.budget)
        self._solver.program.compile_additions()
        return self.solve(tolerance)

    def keeping_modes_of(self, other: "Master") -> "Master":
        self.commitment.hold(other.commitment.pattern)
        self._keeps_modes = True
        return self

    @abstractmethod
    def _commit(self, tolerance: float) -> MasterSolution:
        """Choose the converters' modes, if there are any, and solve with them."""

    @abstractmethod
    def _solve(self, tolerance: float) -> MasterSolution:
        """With the modes as they are held."""


def _pose(scenario: Scenario, operation: PowerOperation) -> None:
    scenario.set_outcome(operation.deviation)
    scenario.network.repair.recall(operation.memory)


class CentralMaster(Master):
    """Both operators in one model."""

    def __init__(self, joint: JointModel, solved: Callable[[], None] = lambda: None) -> None:
        """`solved` is called while the model holds each solution."""
        self._joint, self._solved = joint, solved
        solver = joint.compiled()
        trades = [each.trade for each in joint.operators]
        super().__init__(joint.power, solver, Commitment(solver.program, trades))

    def _commit(self, tolerance: float) -> MasterSolution:
        if not self.commitment:
            return self._solve(tolerance)
        solutions, is_convex = [], not self._operator.data.has_choices
        first: list[Chosen] = []

        def solve() -> None:
            """Each pattern begins with the same meters, whichever way the last one turned them."""
            for choices, chosen in zip(self._operator.choices, first, strict=False):
                if not chosen.equals(choices.made()):
                    choices.adopt(chosen)
            solutions.append(self._solve(tolerance))
            first[:] = first or [each.made() for each in self._operator.choices]

        gap = self.commitment.search(solve, is_convex)
        # That gap holds only for the taps and meters that the first solve chose.
        return replace(solutions[-1], commitment_gap=gap if is_convex else np.inf)

    def _solve(self, tolerance: float) -> MasterSolution:
        self._solver.solve()
        self._solved()
        trade = self._operator.data.devices.rounded(self._operator.trade.read())
        duals = self._solver.program.marginal_costs(self._joint.model.same_trade)
        return MasterSolution(
            trade, pyo.value(self._operator.block.cost), duals.reshape(trade.shape), 0.0
        )


def add_static_policy(operator: PowerOperator, patterns: list[Floats], budget: Ints) -> None:
    """The worst case over the whole set, if the linked flows follow one fixed schedule.

    The steps are then independent, so it is the sum of each step's dearest choice, less what the
    budgets spare. Each pattern gets a copy of the network, whose cost counts above its
    `step_baseline`. `operator` has only its first scenario so far, which takes the first pattern.
    """
    block, data = operator.block, operator.data
    (forecast,) = operator.scenarios
    plan, copies = forecast.network.block, list[pyo.Block]()
    assign(
        plan.baseline, tuning.COST_REACH * data.step_count * data.dearest_share * data.cost_scale
    )
    add_parameter(block, "step_baseline", range(len(patterns)), block.steps)
    for pattern in patterns:
        scenario = operator.add_steps() if copies else forecast
        scenario.set_outcome(pattern)
        copy = scenario.network.block
        copies.append(copy)
        if copy is not plan:
            flows = scenario.network.linked_flows, forecast.network.linked_flows
            copy.same_flows = pyo.Constraint(
                range(len(flows[0])), rule=[a == b for a, b in zip(*flows, strict=True)]
            )
    block.worst_step_cost = pyo.Var(block.steps)  # in cost scales, as is the next
    block.budget_price = pyo.Var(range(len(budget)), within=pyo.NonNegativeReals)

    @block.Constraint(range(len(patterns)), block.steps)
    def dearest_choice(block: pyo.Block, k: int, t: int) -> Any:
        spent = sum(price for group, price in block.budget_price.items() if patterns[k][group, t])
        cost = copies[k].step_cost[t] - block.step_baseline[k, t]
        return cost / data.cost_scale - spent <= block.worst_step_cost[t]

    links = (plan.cost - sum(plan.step_cost.values())) / data.cost_scale
    allowed = sum(int(steps) * block.budget_price[group] for group, steps in enumerate(budget))
    block.static_worst = pyo.Constraint(
        expr=sum(block.worst_step_cost.values()) + allowed + links <= block.worst_cost
    )


class StaticPolicy:
    """The best schedule of the linked flows among those that serve every one of `patterns`."""

    def __init__(self, data: PowerData, patterns: list[Floats], budget: Ints) -> None:
        self._operator, self._solver = power_recourse(data)
        add_static_policy(self._operator, patterns, budget)
        self._solver.program.compile_additions()

    def flows(self, trade: Floats, baseline: Floats | None = None) -> Floats:
        """`baseline` [pattern, step] is the cost that does not count."""
        self._operator.trade.assign(trade)
        if baseline is not None:
            assign(self._operator.block.step_baseline, baseline)
        self._operator.reopen()
        self._solver.solve()
        return self._operator.scenarios[0].network.linked_mw()
