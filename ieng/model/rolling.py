"""Dispatch step by step, knowing the outcome so far and only the forecast after it.

Each step gets a model of the rest of the horizon, so the past cannot change and later outcomes
cannot be seen. That model is compiled once and serves every run before the next step begins.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.case.schedule import column
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.power_data import PowerData
from ieng.model.power_operator import PowerOperator
from ieng.model.power_repair import RepairMemory
from ieng.model.repair import RepairedProgram
from ieng.solver.values import add_parameter, assign

logger = logging.getLogger(__name__)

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
    unsolved_steps: tuple[int, ...] = ()  # in which batteries idled and nothing was curtailed


def dispatch_step_by_step(
    forecast: PowerData, basis: PowerData, runs: Sequence[Run]
) -> list[Operated]:
    """Operate each run. `basis` is the actual outcome, or the forecast itself for samples."""
    courses = [_Course(forecast, run) for run in runs]
    for step in range(forecast.step_count):
        logger.info("Operating step %d of %d", step + 1, forecast.step_count)
        # Only batteries link the steps.
        end = forecast.step_count if len(forecast.grid.batteries.index) else step + 1
        window = _Window(_outlook(forecast, basis, step, end))
        for course in courses:
            course.advance(window, step)
    return [course.operated() for course in courses]


def dispatch_in_hindsight(basis: PowerData, runs: Sequence[Run]) -> list[Operated | None]:
    """Each run with its whole outcome known from the start; None where that finds no solution."""
    window, start_mwh = _Window(basis), basis.grid.batteries.start_e_mwh
    intents = [window.solve(run, start_mwh, None) for run in runs]
    return [Operated(intent.columns) if intent else None for intent in intents]


@dataclass(frozen=True, eq=False)
class _Intent:
    """A dispatch of a window's steps, of which only the first is carried out."""

    columns: dict[str, Floats]
    memory: RepairMemory


class _Window:
    """The dispatch of some steps, from any battery levels back to those the horizon began with."""

    def __init__(self, data: PowerData) -> None:
        self.data = data
        model = pyo.ConcreteModel()
        self._operator = PowerOperator(model, data, None, fixed_trade=True)
        (self._scenario,) = self._operator.scenarios
        end_level_cost = _open_ends(self._scenario.network.block, data)
        model.objective = pyo.Objective(expr=model.cost + model.penalty + end_level_cost)
        rounds = data.case.settings.solver.max_repair_rounds
        self._solver = RepairedProgram(model, [self._operator], data.cost_scale, rounds)
        self._cold = self._scenario.network.repair.memory()

    def solve(self, run: Run, level_mwh: Floats, memory: RepairMemory | None) -> _Intent | None:
        batteries, network = self.data.grid.batteries, self._scenario.network
        level_mwh = level_mwh.clip(batteries.min_e_mwh, batteries.max_e_mwh)
        assign(network.block.head_start_mwh, level_mwh - batteries.start_e_mwh)
        self._operator.trade.assign(run.trade)
        intent = self._attempt(run, memory) if memory else None
        intent = intent or self._attempt(run, self._cold)
        if intent and network.breaches().any():
            # Limits may give way because they have to, but not because it pays.
            return self._attempt(run, intent.memory, _INSISTING) or intent
        return intent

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

    def _attempt(self, run: Run, memory: RepairMemory, strictness: float = 1.0) -> _Intent | None:
        network = self._scenario.network
        self._operator.set_strictness(strictness)
        self._scenario.set_outcome(run.deviation)
        network.repair.recall(memory)
        try:
            self._solver.solve()
        except (InfeasibleError, NotConvergedError):
            return None
        return _Intent(network.columns(), network.repair.memory())


class _Course:
    """One run on its way through the horizon."""

    def __init__(self, forecast: PowerData, run: Run) -> None:
        self._run, self._batteries, self._step_h = run, forecast.grid.batteries, forecast.step_h
        self._level_mwh = self._batteries.start_e_mwh
        self._memory: RepairMemory | None = None
        self._done: list[dict[str, float]] = []
        self._unsolved: list[int] = []

    def advance(self, window: _Window, step: int) -> None:
        steps = slice(step, step + window.data.step_count)
        known = self._run.deviation[:, steps].copy()
        known[:, 1:] = 0
        run = Run(self._run.trade[:, steps], known)
        intent = window.solve(run, self._level_mwh, self._memory)
        if intent is None:
            self._unsolved.append(step)
        has_more = window.data.step_count > 1
        self._memory = _without_first_step(intent.memory) if intent and has_more else None
        columns = intent.columns if intent else window.idle(run)
        self._carry_out({name: float(values[0]) for name, values in columns.items()})

    def operated(self) -> Operated:
        columns = {name: np.array([each[name] for each in self._done]) for name in self._done[0]}
        return Operated(columns, tuple(self._unsolved))

    def _carry_out(self, set_points: dict[str, float]) -> None:
        """The level follows the set points, so the solver's last digits cannot add up."""
        efficiency = self._batteries.efficiency
        p_mw = np.array([set_points[column("storage", s, "p_mw")] for s in self._batteries.index])
        stored_mw = p_mw * np.where(p_mw > 0, efficiency, 1 / efficiency)
        self._level_mwh = self._level_mwh + stored_mw * self._step_h
        self._done.append(set_points)


def _open_ends(block: pyo.Block, data: PowerData) -> Any:
    """Let batteries begin at any level, and miss their last one. Returns the cost of a miss."""
    table, last = data.grid.batteries, block.steps.last()
    add_parameter(block, "head_start_mwh", block.storages)
    block.missed_mwh = pyo.Var(block.storages)
    block.end_level = pyo.ConstraintList()
    prices = _END_LEVEL_PRICE * (data.price_scale + table.wear_cost_per_mwh) / table.efficiency
    for row, s in enumerate(block.storages):
        level, reached = block.battery_energy[s, 0].expr.args
        block.battery_energy[s, 0] = level == reached + block.head_start_mwh[s]
        block.stored_mwh[s, last].bounds = float(table.min_e_mwh[row]), float(table.max_e_mwh[row])
        excess = block.stored_mwh[s, last] - float(table.start_e_mwh[row])
        block.end_level.add(excess <= block.missed_mwh[s])
        block.end_level.add(-excess <= block.missed_mwh[s])
    misses = zip(prices.tolist(), block.missed_mwh.values(), strict=True)
    return sum(price * missed_mwh for price, missed_mwh in misses)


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
    ceilings = {index: row[step:end] for index, row in bands.sgen_ceiling.items()}
    data = spliced(forecast, basis, "import_price", "export_price", "curtailment_cost")
    return replace(
        data,
        grid=replace(
            grid,
            nodes=spliced(grid.nodes, basis.grid.nodes, "load", "other_demand", "fixed_injection"),
            generators=spliced(grid.generators, basis.grid.generators, "available_mw", "q_mvar"),
        ),
        devices=replace(forecast.devices, step_count=end - step),
        uncertainty=replace(spliced(bands, bands, "up", "down"), sgen_ceiling=ceilings),
        price_scale=max(forecast.price_scale, float(np.abs(data.import_price).max())),
    )


def _without_first_step(value: Any) -> Any:
    """For nested records of arrays whose last axis is time."""
    if not is_dataclass(value):
        return value[..., 1:]
    parts: Any = value
    return replace(
        parts, **{each.name: _without_first_step(getattr(parts, each.name)) for each in fields(parts)}
    )
