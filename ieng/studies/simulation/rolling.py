"""Dispatch step by step, knowing the outcome so far and only the forecast after it.

Every model here begins at the present step and takes the later ones from the forecast, so the past
cannot change and later outcomes cannot be seen.

Planning the rest of the horizon anew is dear, and seldom changes what the batteries do. So the
present step is first solved alone, with stored energy priced as in the last plan. If the batteries
keep to that plan at those prices, it still meets the optimality conditions, and it stands.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.columns import column
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.power.cone_repair import RepairMemory
from ieng.model.power.data import PowerData
from ieng.model.power.operator import PowerOperator
from ieng.solver.repair import RepairedProgram
from ieng.solver.values import add_parameter, assign, read

logger = logging.getLogger(__name__)

_LEAST_GAIN = 0.005  # of the price scale, per MWh: for less, a battery keeps to its plan
_ON_PLAN_MWH = 5e-6  # within what the replay allows, as there may be no way to make up for it
# Times what a stored MWh can cost: dearer than any gain in trade, and cheaper than a broken limit.
_END_LEVEL_PRICE = 4.0
_INSISTING = 100.0


@dataclass(frozen=True, eq=False)
class Run:
    """A trade, and how far the outcome lies from the `basis` of its dispatch."""

    trade: Floats
    deviation: Floats


@dataclass(frozen=True, eq=False)
class Operated:
    columns: dict[str, Floats]  # the set points of sgens and storages, named as in a schedule
    unplanned_steps: tuple[int, ...]  # in which the optimiser found no plan for the rest


def dispatch_step_by_step(
    forecast: PowerData, basis: PowerData, runs: Sequence[Run]
) -> list[Operated]:
    """Operate each run. `basis` is the actual outcome, or the forecast itself for samples.

    All runs take a step before any takes the next, so that they share its compiled models.
    """
    whole, start_mwh = _Window(forecast), forecast.grid.batteries.start_e_mwh
    trades = {run.trade.tobytes(): run.trade for run in runs}
    ahead = {
        key: whole.plan(Run(trade, forecast.forecast()), start_mwh, None)
        for key, trade in trades.items()
    }
    courses = [_Course(forecast, run, ahead[run.trade.tobytes()]) for run in runs]
    for step in range(forecast.step_count):
        logger.info("Operating step %d of %d", step + 1, forecast.step_count)
        present = _Present(forecast, basis, step)
        for course in courses:
            course.advance(present)
    return [course.operated() for course in courses]


@dataclass(frozen=True, eq=False)
class _Intent:
    """A dispatch of some steps, of which only the first is carried out. Time is the last axis."""

    columns: dict[str, Floats]
    level_mwh: Floats  # after each step
    level_price: Floats  # what one more MWh after a step adds to the cost of the later ones
    breach: Floats
    memory: RepairMemory


class _Window:
    """The dispatch of some steps, from any battery levels towards any others."""

    def __init__(self, data: PowerData) -> None:
        self.data = data
        model = pyo.ConcreteModel()
        self._operator = PowerOperator(model, data, None, fixed_trade=True)
        (self._scenario,) = self._operator.scenarios
        self._block = self._scenario.network.block
        end_level_cost = _open_ends(self._block, data)
        model.objective = pyo.Objective(expr=model.cost + model.penalty + end_level_cost)
        rounds = data.case.settings.solver.max_repair_rounds
        self._solver = RepairedProgram(model, [self._operator], data.cost_scale, rounds)
        self._cold = self._scenario.network.repair.memory()

    def plan(self, run: Run, level_mwh: Floats, memory: RepairMemory | None) -> _Intent | None:
        """Back to the levels that the horizon began with, unless that would break a limit."""
        batteries = self.data.grid.batteries
        dearest = (self.data.price_scale + batteries.wear_cost_per_mwh) / batteries.efficiency
        self._aim(level_mwh, batteries.start_e_mwh, 0 * dearest, _END_LEVEL_PRICE * dearest)
        intent = (memory and self._attempt(run, memory)) or self._attempt(run, self._cold)
        if intent and intent.breach.any():
            # Limits may give way because they have to, but not because it pays.
            return self._attempt(run, intent.memory, _INSISTING) or intent
        return intent

    def follow(self, run: Run, level_mwh: Floats, intent: _Intent) -> _Intent | None:
        """One step, with the later ones stood in for by the price that `intent` puts on energy."""
        reluctance = np.full(len(level_mwh), _LEAST_GAIN * self.data.price_scale)
        self._aim(level_mwh, intent.level_mwh[:, 0], intent.level_price[:, 0], reluctance)
        return self._attempt(run, _cut(intent.memory, slice(1)))

    def idle(self, run: Run) -> dict[str, Floats]:
        """Set points that need no solver: idle batteries, and all the generation there is."""
        grid = self.data.grid
        sgens = grid.generators
        factor = self.data.uncertainty.sgen_factor(run.deviation, sgens.index)
        low, high = sgens.min_q_mvar[:, None], sgens.max_q_mvar[:, None]
        q_mvar = sgens.q_mvar * factor
        q_mvar = np.where(sgens.free_q[:, None], q_mvar.clip(low, high), q_mvar)
        columns = {column("storage", index, "p_mw"): np.zeros(1) for index in grid.batteries.index}
        for index, p, q in zip(sgens.index, sgens.available_mw * factor, q_mvar, strict=True):
            columns |= {column("sgen", index, "p_mw"): p, column("sgen", index, "q_mvar"): q}
        return columns

    def _aim(self, from_mwh: Floats, to_mwh: Floats, price: Floats, miss_price: Floats) -> None:
        batteries, block = self.data.grid.batteries, self._block
        from_mwh = from_mwh.clip(batteries.min_e_mwh, batteries.max_e_mwh)
        assign(block.head_start_mwh, from_mwh - batteries.start_e_mwh)
        assign(block.aim_mwh, to_mwh)
        assign(block.level_price, price)
        assign(block.miss_price, miss_price)

    def _attempt(self, run: Run, memory: RepairMemory, strictness: float = 1.0) -> _Intent | None:
        network, steps = self._scenario.network, self.data.step_count
        self._operator.trade.assign(run.trade)
        self._operator.set_strictness(strictness)
        self._scenario.set_outcome(run.deviation)
        network.repair.recall(memory)
        try:
            self._solver.solve()
        except (InfeasibleError, NotConvergedError):
            return None
        before = self._solver.program.marginal_costs(self._block.battery_energy).reshape(-1, steps)
        return _Intent(
            columns=network.columns(),
            level_mwh=read(self._block.stored_mwh, steps),
            level_price=np.pad(before[:, 1:], ((0, 0), (0, 1))),
            breach=network.breaches(),
            memory=network.repair.memory(),
        )


class _Present:
    """What is known in one step, and its two models, each compiled when a run first needs it."""

    def __init__(self, forecast: PowerData, basis: PowerData, step: int) -> None:
        self._forecast, self._basis, self.step = forecast, basis, step
        # Only batteries link the steps.
        self.end = forecast.step_count if len(forecast.grid.batteries.index) else step + 1

    @cached_property
    def alone(self) -> _Window:
        return _Window(_outlook(self._forecast, self._basis, self.step, self.step + 1))

    @cached_property
    def with_rest(self) -> _Window:
        if self.end == self.step + 1:
            return self.alone
        return _Window(_outlook(self._forecast, self._basis, self.step, self.end))

    def known(self, run: Run, end: int) -> Run:
        """The run up to `end`, with no deviation after this step."""
        deviation = run.deviation[:, self.step : end].copy()
        deviation[:, 1:] = 0
        return Run(run.trade[:, self.step : end], deviation)


class _Course:
    """One run on its way through the horizon."""

    def __init__(self, forecast: PowerData, run: Run, intent: _Intent | None) -> None:
        self._run, self._batteries, self._step_h = run, forecast.grid.batteries, forecast.step_h
        self._level_mwh = self._batteries.start_e_mwh
        self._intent = intent  # from the present step on, as last planned
        self._done: list[dict[str, float]] = []
        self._unplanned: list[int] = []

    def advance(self, present: _Present) -> None:
        step, intent = present.step, self._intent
        now, chosen = present.known(self._run, step + 1), None
        if intent and present.end > step + 1:
            chosen = present.alone.follow(now, self._level_mwh, intent)
        if not (intent and chosen and self._keeps_to(intent, chosen)):
            memory = _cut(intent.memory, slice(present.end - step)) if intent else None
            run = present.known(self._run, present.end)
            if planned := present.with_rest.plan(run, self._level_mwh, memory):
                chosen, intent = planned, (planned if present.end > step + 1 else intent)
            else:
                self._unplanned.append(step)
        self._intent = intent and _cut(intent, slice(1, None))
        self._carry_out(chosen.columns if chosen else present.alone.idle(now))

    def operated(self) -> Operated:
        columns = {name: np.array([each[name] for each in self._done]) for name in self._done[0]}
        return Operated(columns, tuple(self._unplanned))

    def _keeps_to(self, intent: _Intent, chosen: _Intent) -> bool:
        miss_mwh = np.abs(chosen.level_mwh[:, 0] - intent.level_mwh[:, 0])
        return not chosen.breach.any() and all(miss_mwh <= _ON_PLAN_MWH)

    def _carry_out(self, columns: dict[str, Floats]) -> None:
        """The level follows the set points, so the solver's last digits cannot add up."""
        set_points = {name: float(values[0]) for name, values in columns.items()}
        efficiency = self._batteries.efficiency
        p_mw = np.array([set_points[column("storage", s, "p_mw")] for s in self._batteries.index])
        stored_mw = p_mw * np.where(p_mw > 0, efficiency, 1 / efficiency)
        self._level_mwh = self._level_mwh + stored_mw * self._step_h
        self._done.append(set_points)


def _open_ends(block: pyo.Block, data: PowerData) -> Any:
    """Let batteries begin at any level and end at any other. Returns the cost of the last."""
    table, last = data.grid.batteries, block.steps.last()
    for name in ("head_start_mwh", "aim_mwh", "level_price", "miss_price"):
        add_parameter(block, name, block.storages)
    block.missed_mwh = pyo.Var(block.storages)
    block.miss = pyo.ConstraintList()
    cost = 0
    for row, s in enumerate(block.storages):
        level, reached = block.battery_energy[s, 0].expr.args
        block.battery_energy[s, 0] = level == reached + block.head_start_mwh[s]
        final = block.stored_mwh[s, last]
        final.bounds = float(table.min_e_mwh[row]), float(table.max_e_mwh[row])
        for sign in (-1, 1):
            block.miss.add(sign * (final - block.aim_mwh[s]) <= block.missed_mwh[s])
        cost += block.level_price[s] * final + block.miss_price[s] * block.missed_mwh[s]
    return cost


def _outlook(forecast: PowerData, basis: PowerData, step: int, end: int) -> PowerData:
    """The steps before `end` as seen in `step`: that one from the basis, the rest as forecast."""

    def spliced(later: Any, now: Any, *names: str) -> Any:
        arrays = {
            name: np.concatenate(
                [getattr(now, name)[..., [step]], getattr(later, name)[..., step + 1 : end]], -1
            )
            for name in names
        }
        return replace(later, **arrays)

    grid, bands = forecast.grid, basis.uncertainty
    ceilings = _cut(bands.sgen_ceiling, slice(step, end))
    data = spliced(forecast, basis, "import_price", "export_price", "curtailment_cost")
    prices = np.abs([data.import_price, data.export_price, data.curtailment_cost])
    return replace(
        data,
        grid=replace(
            grid,
            nodes=spliced(grid.nodes, basis.grid.nodes, "load", "other_demand", "fixed_injection"),
            generators=spliced(grid.generators, basis.grid.generators, "available_mw", "q_mvar"),
        ),
        devices=replace(forecast.devices, step_count=end - step),
        uncertainty=replace(spliced(bands, bands, "up", "down"), sgen_ceiling=ceilings),
        price_scale=max(forecast.price_scale, float(prices.max())),
    )


def _cut(value: Any, steps: slice) -> Any:
    """Some steps of nested records of arrays whose last axis is time."""
    if isinstance(value, dict):
        return {key: _cut(each, steps) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return value[..., steps]
    parts = {each.name: _cut(getattr(value, each.name), steps) for each in fields(value)}
    return replace(value, **parts)
