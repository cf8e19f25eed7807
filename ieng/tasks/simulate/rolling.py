"""Dispatch step by step, knowing the outcome so far and only the forecast after it.

Every model here begins at the present step and takes the later ones from the forecast, so the past
cannot change and later outcomes cannot be seen. Planning the rest anew is dear, and seldom changes
what the links do. So the present step is first solved alone, along the last plan's trajectory. If
the links keep to that at its prices, the plan still meets the optimality conditions, and stands.
The present steps of all runs are solved as one problem, side by side.

That needs links that are linear, and that no outcome changes. Otherwise, as with an extension, each
step solves the whole horizon anew, with the set points of the past held.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ieng.arrays import Floats, Ints
from ieng.devices.link import Resumable
from ieng.devices.ports import Horizon
from ieng.errors import InfeasibleError, InputError, NotConvergedError
from ieng.model.extension import Extension
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import Memory
from ieng.model.power.operator import STIFF_LIMITS
from ieng.model.problems import power_recourse
from ieng.tasks.simulate.links import PlainLinks, ResumedLinks
from ieng.verdict import Violation

logger = logging.getLogger(__name__)

_JOINT_NODES = (
    4000  # speed: nodes times runs in one problem, beyond which its overhead hardly counts
)


@dataclass(frozen=True, eq=False)
class Run:
    """A trade, and how far the outcome lies from the `basis` of its dispatch."""

    trade: Floats
    deviation: Floats


@dataclass(frozen=True, eq=False)
class Operated:
    set_points: pd.DataFrame  # of the power operator's own devices; blank where none was found
    unplanned_steps: tuple[int, ...]  # in which the optimiser found no plan for the rest
    extra_cost: float = 0.0  # of an extension
    unmet: tuple[Violation, ...] = ()  # its constraints, which no simulator knows


def dispatch_step_by_step(
    forecast: PowerData, basis: PowerData, runs: Sequence[Run], extension: Extension | None = None
) -> list[Operated]:
    """Operate each run. `basis` is the actual outcome, or the forecast itself for samples.

    All runs take a step before any takes the next, so that they share its compiled models.
    """
    whole = _Window(forecast, None)
    links = PlainLinks.of(forecast) if whole.lacks_links and not extension else None
    if links and (basis is forecast or links.equals(PlainLinks.of(basis))):
        whole = _Window(forecast, links)
    if extension or whole.lacks_links:
        return [_replan_each_step(forecast, basis, run, extension) for run in runs]
    start = [resumable.first_state for resumable in whole.resumables]
    trades = {run.trade.tobytes(): Run(run.trade, forecast.forecast()) for run in runs}
    ahead = {key: whole.plan(run, start, None) for key, run in trades.items()}
    operating = [_Operating(whole.resumables, run, ahead[run.trade.tobytes()]) for run in runs]
    are_linked = any(resumable.is_linked for resumable in whole.resumables)
    for step in range(forecast.step_count):
        logger.info("Operating step %d of %d", step + 1, forecast.step_count)
        end = forecast.step_count if are_linked else step + 1
        present = _StepModels(forecast, basis, links, step, end)
        # Taps and meters are searched for along the steps, so their runs cannot share a problem.
        size = 1 if forecast.has_choices else max(_JOINT_NODES // len(forecast.grid.nodes.shunt), 1)
        for first in range(0, len(operating), size):
            together = operating[first : first + size]
            for each, followed in zip(together, present.follow(together), strict=True):
                each.advance(present, followed)
    return [each.operated() for each in operating]


@dataclass(frozen=True, eq=False)
class _WindowSolution:
    """A dispatch of some steps, of which only the first is carried out. Time is the last axis."""

    columns: dict[str, Floats]
    trajectories: dict[int, Floats]  # by resumable
    violation: Floats
    memory: Memory


class _Window:
    """The dispatch of some steps, from any states of the links."""

    def __init__(
        self, data: PowerData, links: PlainLinks | None, horizon: Horizon = Horizon.WINDOW
    ) -> None:
        self._operator, self._solver = power_recourse(data, horizon=horizon)
        self._network = self._operator.scenarios[0].network
        self.resumables = [link.resumable for link in self._network.links if link.resumable]
        self._is_complete = links is not None or len(self.resumables) == len(self._network.links)
        if links is not None:
            self.resumables.append(resumed := ResumedLinks(self._network, links))
            penalty = self._operator.block.penalty
            penalty.set_value(penalty.expr + resumed.cost)
            self._solver.program.compile_additions()
        self._cold = self._network.repair.memory()

    @cached_property
    def lacks_links(self) -> bool:
        return not self._is_complete or bool(self._network.unknown_links()[0])

    def plan(self, run: Run, states: list[Floats], memory: Memory | None) -> _WindowSolution | None:
        """To where the horizon is to end, unless that would break a limit."""
        for resumable, state in zip(self.resumables, states, strict=True):
            resumable.resume(state[..., None])
        planned = (memory and self._attempt(run, memory)) or self._attempt(run, self._cold)
        if planned and planned.violation.any():
            # Limits may give way because they have to, but not because it pays.
            return self._attempt(run, planned.memory, STIFF_LIMITS) or planned
        return planned

    def follow(
        self, run: Run, states: list[Floats], planned: _WindowSolution
    ) -> _WindowSolution | None:
        """Single steps, with the later ones stood in for by the trajectories of `planned`."""
        for at, resumable in enumerate(self.resumables):
            resumable.resume(states[at], planned.trajectories[at])
        return self._attempt(run, planned.memory)

    def _attempt(self, run: Run, memory: Memory, strictness: float = 1.0) -> _WindowSolution | None:
        network = self._network
        self._operator.trade.assign(run.trade)
        self._operator.set_strictness(strictness)
        network.set_outcome(run.deviation)
        network.repair.recall(memory)
        try:
            self._solver.solve()
        except (InfeasibleError, NotConvergedError):
            return None
        trajectories = dict(
            enumerate(each.trajectory(self._solver.program) for each in self.resumables)
        )
        return _WindowSolution(
            network.columns(), trajectories, network.step_violations(), network.repair.memory()
        )


@dataclass(frozen=True, eq=False)
class _StepModels:
    """What is known in one step, and its models, each compiled when a run first needs it."""

    forecast: PowerData
    basis: PowerData
    links: PlainLinks | None
    step: int
    end: int  # of the steps that bear on this one
    _apart: dict[int, _Window] = field(default_factory=dict)  # by the number of runs

    @cached_property
    def with_rest(self) -> _Window:
        later = np.arange(self.step + 1, self.end)
        return _Window(outlook(self.forecast, self.basis, np.array([self.step]), later), self.links)

    def follow(self, runs: Sequence["_Operating"]) -> list[_WindowSolution | None]:
        """The present step of each run, if it holds the limits and keeps to its plan."""
        plans = [cut(each.planned, slice(1)) for each in runs if each.planned]
        if len(plans) < len(runs):
            return [self.follow([each])[0] if each.planned else None for each in runs]
        if len(runs) not in self._apart:
            now, later = np.full(len(runs), self.step), np.arange(0)
            data = outlook(self.forecast, self.basis, now, later)
            self._apart[len(runs)] = _Window(data, self.links, Horizon.APART)
        window, planned = self._apart[len(runs)], joined(plans)
        run = joined([self.known(each.run, self.step + 1) for each in runs])
        states = [
            np.stack(each, axis=-1) for each in zip(*(each.states for each in runs), strict=True)
        ]
        if (found := window.follow(run, states, planned)) is None:
            return [None] * len(runs)
        is_kept = found.violation == 0
        for at, resumable in enumerate(window.resumables):
            is_kept &= resumable.keeps_to(planned.trajectories[at], found.trajectories[at])
        return [cut(found, slice(at, at + 1)) if kept else None for at, kept in enumerate(is_kept)]

    def known(self, run: Run, end: int) -> Run:
        """The run up to `end`, with no deviation after this step."""
        deviation = run.deviation[:, self.step : end].copy()
        deviation[:, 1:] = 0
        return Run(run.trade[:, self.step : end], deviation)


class _Operating:
    """One run on its way through the horizon."""

    def __init__(
        self, resumables: list[Resumable], run: Run, planned: _WindowSolution | None
    ) -> None:
        self._resumables, self.run = resumables, run
        self.states = [resumable.first_state for resumable in resumables]
        self.planned = planned  # from the present step on, as last planned
        self._done: list[dict[str, float]] = []
        self._unplanned: list[int] = []

    def advance(self, present: _StepModels, chosen: _WindowSolution | None) -> None:
        """Carry out `chosen`. Without it, plan the rest anew."""
        step, planned = present.step, self.planned
        if chosen is None:
            memory = cut(planned.memory, slice(present.end - step)) if planned else None
            run = present.known(self.run, present.end)
            if chosen := present.with_rest.plan(run, self.states, memory):
                planned = chosen if present.end > step + 1 else planned
            else:
                self._unplanned.append(step)
        self.planned = planned and cut(planned, slice(1, None))
        done = {name: float(values[0]) for name, values in chosen.columns.items()} if chosen else {}
        pairs = zip(self._resumables, self.states, strict=True)
        self.states = [resumable.state_after(state, done) for resumable, state in pairs]
        self._done.append(done)

    def operated(self) -> Operated:
        return Operated(pd.DataFrame(self._done), tuple(self._unplanned))


def _replan_each_step(
    forecast: PowerData, basis: PowerData, run: Run, extension: Extension | None
) -> Operated:
    if forecast.grid.taps.groups:
        raise InputError(
            "simulate cannot operate moving taps together with extend_power, or with a "
            "heat demand or a cop that differs from its forecast. Leave out one of the two."
        )
    count, unplanned = forecast.step_count, []
    plan: dict[str, Floats] = {}
    extra_cost, unmet = 0.0, {}
    for step in range(count):
        past = {name: values[:step] for name, values in plan.items()}
        known = outlook(forecast, basis, np.arange(step + 1), np.arange(step + 1, count))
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


def outlook(forecast: PowerData, basis: PowerData, known: Ints, ahead: Ints) -> PowerData:
    """The steps `known` from the basis, and then those `ahead` as forecast."""

    def spliced(later: Any, now: Any) -> Any:
        if isinstance(later, np.ndarray):
            return np.concatenate([now[..., known], later[..., ahead]], -1)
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
        devices=replace(forecast.devices, step_count=len(known) + len(ahead)),
        uncertainty=replace(
            spliced(bands, bands), sgen_ceiling=cut(bands.sgen_ceiling, np.r_[known, ahead])
        ),
        price_scale=max(forecast.price_scale, float(np.abs(list(prices.values())).max())),
    )


def cut(value: Any, steps: slice | Ints) -> Any:
    """Some steps of nested records of arrays whose last axis is time."""
    if isinstance(value, dict):
        return {key: cut(each, steps) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return value[..., steps]
    parts = {each.name: cut(getattr(value, each.name), steps) for each in fields(value)}
    return replace(value, **parts)


def joined(values: Sequence[Any]) -> Any:
    """Such records, one after the other. A key that any of them lacks is left out."""
    first = values[0]
    if isinstance(first, dict):
        shared = [key for key in first if all(key in each for each in values)]
        return {key: joined([each[key] for each in values]) for key in shared}
    if isinstance(first, np.ndarray):
        return np.concatenate(values, axis=-1)
    return replace(first, **joined([vars(each) for each in values]))
