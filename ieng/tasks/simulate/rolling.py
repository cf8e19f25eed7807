"""Dispatch step by step, knowing the outcome so far and only the forecast after it.

Every model here begins at the present step and takes the later ones from the forecast, so the past
cannot change and later outcomes cannot be seen.

Planning the rest of the horizon anew is dear, and seldom changes what the batteries do. So the
present step is first solved alone, with stored energy priced as in the last plan. If the batteries
keep to that plan at those prices, it still meets the optimality conditions, and it stands.

Dispatch step by step where the steps are linked in ways that ieng does not know.

An extension speaks of the whole horizon. So each step solves all of it anew, with the set points
of the past held, the outcome known up to that step, and the forecast after it.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.columns import column
from ieng.devices.battery.model import balance
from ieng.devices.ports import Horizon
from ieng.errors import InfeasibleError, InputError, NotConvergedError
from ieng.model.extension import Extension
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Memory
from ieng.model.problems import power_recourse
from ieng.robust.tuning import STIFF_LIMITS
from ieng.verdict import Violation

logger = logging.getLogger(__name__)

_LEAST_GAIN = 0.005  # of the price scale, per MWh: for less, a battery keeps to its plan
_ON_PLAN_MWH = 5e-6  # within what the replay allows, as there may be no way to make up for it
# Times what a stored MWh can cost: dearer than any gain in trade, and cheaper than a broken limit.
_END_LEVEL_PRICE = 4.0


@dataclass(frozen=True, eq=False)
class Run:
    """A trade, and how far the outcome lies from the `basis` of its dispatch."""

    trade: Floats
    deviation: Floats
    taps: "_TapState | None" = None  # None is as at the start of the horizon


@dataclass(frozen=True, eq=False)
class _TapState:
    """By gang, before a step."""

    position: Floats
    moves_left: Floats

    def moved_to(self, position: Floats) -> "_TapState":
        return _TapState(position, self.moves_left - np.abs(position - self.position))


@dataclass(frozen=True, eq=False)
class Operated:
    set_points: pd.DataFrame  # of the power operator's own devices; blank where none was found
    unplanned_steps: tuple[int, ...]  # in which the optimiser found no plan for the rest
    extra_cost: float = 0.0  # of an extension
    unmet: tuple[Violation, ...] = ()  # its constraints, which no simulator knows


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
    trajectories = [_Trajectory(forecast, run, ahead[run.trade.tobytes()]) for run in runs]
    for step in range(forecast.step_count):
        logger.info("Operating step %d of %d", step + 1, forecast.step_count)
        present = _StepModels(forecast, basis, step)
        for trajectory in trajectories:
            trajectory.advance(present)
    return [trajectory.operated() for trajectory in trajectories]


@dataclass(frozen=True, eq=False)
class _WindowSolution:
    """A dispatch of some steps, of which only the first is carried out. Time is the last axis."""

    columns: dict[str, Floats]
    level_mwh: Floats  # after each step
    level_price: Floats  # what one more MWh after a step adds to the cost of the later ones
    tap_pos: Floats
    breach: Floats
    memory: Memory


class _Window:
    """The dispatch of some steps, from any battery levels towards any others."""

    def __init__(self, data: PowerData) -> None:
        self.data = data
        self._operator, self._solver = power_recourse(data, horizon=Horizon.WINDOW)
        (self._scenario,) = self._operator.scenarios
        self._batteries = self._scenario.network.batteries
        self._cold = self._scenario.network.repair.memory()

    def plan(self, run: Run, level_mwh: Floats, memory: Memory | None) -> _WindowSolution | None:
        """To the levels at which the horizon is to end, unless that would break a limit."""
        batteries = self.data.grid.batteries
        price = self.data.dearest_share * self.data.price_scale
        dearest = (price + batteries.wear_cost_per_mwh) / batteries.efficiency
        self._batteries.aim(level_mwh, batteries.end_e_mwh, 0 * dearest, _END_LEVEL_PRICE * dearest)
        planned = (memory and self._attempt(run, memory)) or self._attempt(run, self._cold)
        if planned and planned.breach.any():
            # Limits may give way because they have to, but not because it pays.
            return self._attempt(run, planned.memory, STIFF_LIMITS) or planned
        return planned

    def follow(
        self, run: Run, level_mwh: Floats, planned: _WindowSolution
    ) -> _WindowSolution | None:
        """One step, with the later ones stood in for by the price that `planned` puts on energy."""
        deviation_price = np.full(len(level_mwh), _LEAST_GAIN * self.data.price_scale)
        self._batteries.aim(
            level_mwh, planned.level_mwh[:, 0], planned.level_price[:, 0], deviation_price
        )
        # A tap whose moves count stays as planned, unless one move would pay in this step alone.
        linked, taps = self.data.grid.taps.link_steps, cast(_TapState, run.taps)
        position = np.where(linked, planned.tap_pos[:, 0], taps.position)
        taps = _TapState(position, np.where(linked, taps.moves_left.clip(max=1), np.inf))
        return self._attempt(replace(run, taps=taps), cut(planned.memory, slice(1)))

    def _attempt(self, run: Run, memory: Memory, strictness: float = 1.0) -> _WindowSolution | None:
        network, steps = self._scenario.network, self.data.step_count
        self._operator.trade.assign(run.trade)
        self._operator.set_strictness(strictness)
        if run.taps is not None:
            network.taps.resume(run.taps.position, run.taps.moves_left)
        self._scenario.set_outcome(run.deviation)
        network.repair.recall(memory)
        try:
            self._solver.solve()
        except (InfeasibleError, NotConvergedError):
            return None
        gained = self._solver.program.marginal_costs(self._batteries.levels.balance)
        before = gained.reshape(-1, steps) * self.data.grid.batteries.retention[:, None]
        return _WindowSolution(
            columns=network.columns(),
            level_mwh=self._batteries.levels.read(),
            level_price=np.pad(before[:, 1:], ((0, 0), (0, 1))),
            tap_pos=network.taps.positions(),
            breach=network.breaches(),
            memory=network.repair.memory(),
        )


class _StepModels:
    """What is known in one step, and its two models, each compiled when a run first needs it."""

    def __init__(self, forecast: PowerData, basis: PowerData, step: int) -> None:
        self._forecast, self._basis, self.step = forecast, basis, step
        are_linked = len(forecast.grid.batteries.index) or forecast.grid.taps.link_steps.any()
        self.end = forecast.step_count if are_linked else step + 1

    @cached_property
    def alone(self) -> _Window:
        return _Window(outlook(self._forecast, self._basis, self.step, self.step, self.step + 1))

    @cached_property
    def with_rest(self) -> _Window:
        if self.end == self.step + 1:
            return self.alone
        return _Window(outlook(self._forecast, self._basis, self.step, self.step, self.end))

    def known(self, run: Run, end: int) -> Run:
        """The run up to `end`, with no deviation after this step."""
        deviation = run.deviation[:, self.step : end].copy()
        deviation[:, 1:] = 0
        return Run(run.trade[:, self.step : end], deviation, run.taps)


class _Trajectory:
    """One run on its way through the horizon."""

    def __init__(self, forecast: PowerData, run: Run, planned: _WindowSolution | None) -> None:
        self._batteries, self._step_h = forecast.grid.batteries, forecast.step_h
        self._level_mwh, self._taps = self._batteries.start_e_mwh, forecast.grid.taps
        self._run = replace(run, taps=_TapState(self._taps.start, self._taps.max_moves))
        self._planned = planned  # from the present step on, as last planned
        self._done: list[dict[str, float]] = []
        self._unplanned: list[int] = []

    def advance(self, present: _StepModels) -> None:
        step, planned = present.step, self._planned
        now, chosen = present.known(self._run, step + 1), None
        if planned and present.end > step + 1:
            chosen = present.alone.follow(now, self._level_mwh, planned)
        if not (planned and chosen and self._keeps_to(planned, chosen)):
            memory = cut(planned.memory, slice(present.end - step)) if planned else None
            run = present.known(self._run, present.end)
            if renewed := present.with_rest.plan(run, self._level_mwh, memory):
                chosen, planned = renewed, (renewed if present.end > step + 1 else planned)
            else:
                self._unplanned.append(step)
        self._planned = planned and cut(planned, slice(1, None))
        taps = cast(_TapState, self._run.taps)
        taps = taps.moved_to(chosen.tap_pos[:, 0]) if chosen else taps
        self._run = replace(self._run, taps=taps)
        self._carry_out(chosen.columns if chosen else self._taps.columns(taps.position[:, None]))

    def operated(self) -> Operated:
        return Operated(pd.DataFrame(self._done), tuple(self._unplanned))

    def _keeps_to(self, planned: _WindowSolution, chosen: _WindowSolution) -> bool:
        miss_mwh = np.abs(chosen.level_mwh[:, 0] - planned.level_mwh[:, 0])
        moved = (chosen.tap_pos[:, 0] != planned.tap_pos[:, 0]) & self._taps.link_steps
        return not (chosen.breach.any() or moved.any()) and all(miss_mwh <= _ON_PLAN_MWH)

    def _carry_out(self, columns: dict[str, Floats]) -> None:
        """The level follows the set points, so the solver's last digits cannot add up."""
        set_points = {name: float(values[0]) for name, values in columns.items()}
        names = (column("storage", index, "p_mw") for index in self._batteries.index)
        p_mw = np.array([set_points.get(name, 0.0) for name in names])
        gained_mwh = p_mw * np.where(p_mw > 0, *balance(self._batteries, self._step_h))
        self._level_mwh = self._batteries.retention * self._level_mwh + gained_mwh
        self._done.append(set_points)


def replan_each_step(
    forecast: PowerData, basis: PowerData, run: Run, extension: Extension | None
) -> Operated:
    if forecast.grid.taps.gangs:
        raise InputError(
            "simulate cannot operate moving taps together with extend_power, or with a kind of "
            "device that links the steps. Leave out one of the two."
        )
    count, unplanned = forecast.step_count, []
    plan: dict[str, Floats] = {}
    extra_cost, unmet = 0.0, {}
    for step in range(count):
        past = {name: values[:step] for name, values in plan.items()}
        known = outlook(forecast, basis, 0, step, count)
        operator, solver = power_recourse(known, extension, past=past)
        (scenario,) = operator.scenarios
        operator.trade.assign(run.trade)
        operator.set_strictness(STIFF_LIMITS)
        scenario.set_outcome(run.deviation * (np.arange(count) <= step))
        try:
            solver.solve()
        except (InfeasibleError, NotConvergedError):
            unplanned.append(step)
            continue
        renewed = scenario.network.columns()
        plan = {
            name: np.r_[past.get(name, each[:step]), each[step:]] for name, each in renewed.items()
        }
        extra_cost, unmet = pyo.value(scenario.network.block.extra_cost), scenario.own.unmet()
    missed = (Violation("extend_power", name, None, None, by, 0.0) for name, by in unmet.items())
    return Operated(pd.DataFrame(plan, range(count)), tuple(unplanned), extra_cost, tuple(missed))


def outlook(forecast: PowerData, basis: PowerData, start: int, step: int, end: int) -> PowerData:
    """The steps from `start` to before `end`: up to `step` from the basis, and then as forecast."""

    def spliced(later: Any, now: Any) -> Any:
        if isinstance(later, np.ndarray):
            return np.concatenate([now[..., start : step + 1], later[..., step + 1 : end]], -1)
        if isinstance(later, dict):
            return {key: spliced(each, now[key]) for key, each in later.items()}
        if not is_dataclass(later):
            return later
        tables = {
            name: each
            for name, each in vars(later).items()
            if getattr(each, "ndim", 0) == 2 or is_dataclass(each)
        }
        return replace(later, **spliced(tables, vars(now)))  # type: ignore[type-var]

    grid, bands = forecast.grid, basis.uncertainty
    prices = {
        name: spliced(getattr(forecast, name), getattr(basis, name))
        for name in ("import_price", "export_price", "curtailment_cost")
    }
    return replace(
        forecast,
        **prices,
        columns=spliced(forecast.columns, basis.columns),
        grid=replace(
            grid,
            nodes=spliced(grid.nodes, basis.grid.nodes),
            devices=spliced(grid.devices, basis.grid.devices),
            regulators=tuple(map(spliced, grid.regulators, basis.grid.regulators)),
        ),
        devices=replace(forecast.devices, step_count=end - start),
        uncertainty=replace(
            spliced(bands, bands), sgen_ceiling=cut(bands.sgen_ceiling, slice(start, end))
        ),
        price_scale=max(forecast.price_scale, float(np.abs(list(prices.values())).max())),
    )


def cut(value: Any, steps: slice) -> Any:
    """Some steps of nested records of arrays whose last axis is time."""
    if isinstance(value, dict):
        return {key: cut(each, steps) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return value[..., steps]
    parts = {each.name: cut(getattr(value, each.name), steps) for each in fields(value)}
    return replace(value, **parts)
