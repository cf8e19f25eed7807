"""The power operator: its own network, its forecast errors and its costs."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ieng.arrays import Bools
from ieng.bargaining.diagnosis import at_rest, diagnose
from ieng.bargaining.position import LEAST, PowerPosition, Replay, as_schedule
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.schedule import conform
from ieng.case.series import dispatched
from ieng.columns import numbers
from ieng.errors import InfeasibleError, InputError, NotConvergedError, UnboundedError
from ieng.grids.idle import idle_schedule
from ieng.messages import listing
from ieng.model.dispatch import PowerDispatch, PowerOperation
from ieng.model.extension import Extension
from ieng.model.power.data import PowerData
from ieng.replay.power import replay_power, replay_powers, tap_hint
from ieng.robust.ccg import Plan
from ieng.robust.local_search import LocalSearch
from ieng.robust.subproblem import Subproblem
from ieng.verdict import unlike_items

logger = logging.getLogger(__name__)

_COST_NOISE = 1e-3  # in cost scales per step: far above what the repair leaves


class PowerAgent:
    def __init__(self, case: Case, extension: Extension | None = None) -> None:
        self.case, self.extension = case, extension
        self.data = PowerData.of(case, extended=extension is not None)
        self.dispatch = PowerDispatch(self.data, extension)
        self.subproblem = Subproblem(self.dispatch, extended=extension is not None)
        self._cost_noise = _COST_NOISE * self.data.cost_scale * self.data.step_count
        self._replays: dict[bytes, Replay] = {}  # by outcome and schedule

    def stand_alone(self) -> LocalSearch:
        """The worst outcomes found without trade. Raises if the network cannot be run so."""
        logger.info("Scheduling the power network on its own")
        try:
            alone = LocalSearch(
                self.dispatch, self.subproblem.vertices, self.data.devices.no_trade()
            )
            self.require_feasible(alone.visit(self.data.forecast()))
            alone.descend(alone.corners())
            self.require_feasible(alone.recombine())
        except UnboundedError:
            raise InputError(_unbounded(self.case)) from None
        except (InfeasibleError, NotConvergedError) as error:
            if not getattr(error, "violations", ()):
                self._require_power_flow()
            raise
        return alone

    def require_feasible(self, operation: PowerOperation) -> None:
        """For an operation without trade, which is what both sides fall back on."""
        if operation.violation:
            operation = self.dispatch.insist(operation)
        elif operation.deviation.any():
            return
        closest = self.replay(operation)
        found = closest.validation.violations
        if not operation.violation:
            found = tuple(each for each in found if each.quantity == "unsupplied")
        if found:
            headline = (
                f"Infeasible: the power network cannot hold its limits {self._outcome(operation)}, "
                "even before any trade. The schedule that comes closest leaves:"
            )
            hint = tap_hint(closest.case, closest.schedule, found)
            raise InfeasibleError(diagnose(self.case, headline, found) + hint, found)
        self._require_own_constraints(operation)

    def _require_own_constraints(self, operation: PowerOperation) -> None:
        """The simulators do not know an extension's constraints, so they are judged here."""
        if not operation.unmet:
            return
        name = max(operation.unmet, key=operation.unmet.__getitem__)
        raise InfeasibleError(
            f"Infeasible: the constraint {name} of extend_power is missed by "
            f"{operation.unmet[name]:.4g} {self._outcome(operation)}, "
            f"{'with the best' if operation.trade.any() else 'without'} trade. Ease it. A rule "
            "that demands trade belongs in extend_gas, since the power operator must be able to "
            "stand alone."
        )

    def position(self, plan: Plan, least: PowerOperation | None = None) -> PowerPosition:
        """Replay the forecast, the worst outcome, the plan's scenarios and any `least` gain."""
        search = plan.search
        forecast = search.visit(self.data.forecast())
        self._require_own_constraints(search.worst)
        scenarios = {}
        if self.case.settings.uncertainty is not None:
            others = [search.visit(deviation) for deviation in plan.scenarios]
            scenarios["worst"] = search.worst
            for operation in others:
                if operation is not search.worst:
                    scenarios[f"scenario-{len(scenarios)}"] = operation
            scenarios |= {LEAST: least} if least else {}
        replayed, *others_replayed = self.replays([forecast, *scenarios.values()])
        if items := unlike_items(forecast.ledger, replayed.validation.ledger, self._cost_noise):
            doubt = f"the model and the replay differ in the cost of {listing(items)}"
            plan = replace(plan, worst=plan.worst.doubted(doubt))
        return PowerPosition(
            replayed,
            dict(zip(scenarios, others_replayed, strict=True)),
            plan=plan,
            formulation=self.data.formulation,
            has_choices=self.data.has_choices,
        )

    def replay(self, operation: PowerOperation) -> Replay:
        return self.replays([operation])[0]

    def replays(self, operations: Sequence[PowerOperation]) -> list[Replay]:
        keys, new = [], {}
        for operation in operations:
            columns = operation.columns | self.data.devices.columns(operation.trade)
            keys.append(key := np.vstack([operation.deviation, *columns.values()]).tobytes())
            if key not in self._replays and key not in new:
                uncertain = operation.deviation.any()
                case = (
                    self.data.uncertainty.outcome(operation.deviation) if uncertain else self.case
                )
                case = case if operation.trade.any() else at_rest(case)
                new[key] = case, as_schedule(case, columns), operation
        verdicts = replay_powers([(case, schedule) for case, schedule, _ in new.values()])
        for (key, (case, schedule, made)), verdict in zip(new.items(), verdicts, strict=True):
            self._replays[key] = Replay(
                case, schedule, verdict, made.extra_cost, made.expected_state, made
            )
        return [self._replays[key] for key in keys]

    def _require_power_flow(self) -> None:
        """When the model has no solution at all, ask the simulator whether the network has."""
        if any(len(dispatched(self.case, table)) for table in ("gen", "sgen", "load")):
            return  # their table values are no schedule, so that flow would prove nothing
        found = replay_power(self.case, conform(self.case, idle_schedule(self.case))).violations
        if any(each.quantity == "converged" for each in found):
            headline = "Infeasible: the power network cannot carry its load, even before any trade."
            raise InfeasibleError(diagnose(self.case, headline, found), found)

    def _outcome(self, operation: PowerOperation) -> str:
        moves = [
            f"{group} {direction} in {_steps(row * sign > 0)}"
            for group, row in zip(self.data.uncertainty.groups, operation.deviation, strict=True)
            for sign, direction in ((1, "high"), (-1, "low"))
            if (row * sign > 0).any()
        ]
        return f"in the scenario with {'; '.join(moves)}" if moves else "on the forecast"


def _unbounded(case: Case) -> str:
    missing = [
        f"{table} {listing(rows.index[blank])} a {limit}"
        for table in ("gen", "sgen", "load")
        for rows in [CaseInputs(case).rows(table).loc[dispatched(case, table)]]
        for limit in ("min_p_mw", "max_p_mw")
        if (blank := ~np.isfinite(numbers(rows, limit))).any()
    ]
    remedy = f"Give {' and '.join(missing)}" if missing else "Bound the variables of extend_power"
    return (
        f"The cost can fall without end, because a limit is missing. {remedy}, or set "
        "min_p_mw and max_p_mw of the ext_grid."
    )


def _steps(chosen: Bools) -> str:
    """Such as 'steps 0-3, 7'."""
    edges = np.flatnonzero(np.diff([0, *chosen.astype(int), 0])).reshape(-1, 2)
    spans = [str(start) if end == start + 1 else f"{start}-{end - 1}" for start, end in edges]
    return f"{'step' if chosen.sum() == 1 else 'steps'} {', '.join(spans)}"
