"""Where an operator stands once the talking is over: its schedules and their replays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case import schedule
from ieng.case.case import Case
from ieng.case.series import gas_cost
from ieng.case.uncertainty import demand_outcomes, sink_band
from ieng.grids.gas.convert import gas_grid
from ieng.model.dispatch import PowerOperation
from ieng.replay.gas import replay_gas
from ieng.robust.bound import EXACT, Bound
from ieng.robust.ccg import Plan
from ieng.verdict import Validation, Violation, is_dynamic
from ieng.workers import spread

LEAST = "least-gain"  # the scenario in which the trade saves least


@dataclass(frozen=True, eq=False)
class Replay:
    """One operator's part of one schedule."""

    case: Case  # whose profiles are the outcome that was met
    schedule: pd.DataFrame
    validation: Validation
    extra_cost: float  # of an extension, which no simulator knows
    expected_state: Mapping[str, Floats]  # the model's voltages or pressures
    operation: PowerOperation | None = None  # that the schedule comes from

    @property
    def cost(self) -> float:
        """As replayed, without payment."""
        return sum(self.validation.cost.values()) + self.extra_cost


@dataclass(frozen=True, eq=False)
class Position:
    """Replayed schedules. `scenarios` is empty unless the operator faces forecast error."""

    forecast: Replay
    scenarios: dict[str, Replay] = field(default_factory=dict)
    notices: tuple[str, ...] = ()

    @property
    def replays(self) -> list[Replay]:
        return [self.forecast, *self.scenarios.values()]

    @property
    def worst(self) -> Replay:
        return self.scenarios.get("worst", self.forecast)

    @property
    def cost(self) -> float:
        """In the worst case found, without payment."""
        return self.worst.cost

    @property
    def passed(self) -> bool:
        return all(each.validation.passed for each in self.replays)


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerPosition(Position):
    """The power operator's, with the plan that led to it."""

    plan: Plan
    formulation: str
    has_choices: bool  # taps or a meter's direction, whose search gives no bound


def as_schedule(case: Case, columns: Mapping[str, Floats]) -> pd.DataFrame:
    """Elements that have no column are idle, and so is the other operator's network."""
    idle = np.zeros(len(case.times))
    return pd.DataFrame(
        {name: columns.get(name, idle) for name in schedule.columns(case)}, index=case.times
    )


class GasPosition(Position):
    @classmethod
    def of(
        cls,
        case: Case,
        columns: Mapping[str, Floats],
        expected_states: Sequence[Mapping[str, Floats]] = (),
        extra_cost: float = 0.0,
    ) -> "GasPosition":
        """`expected_states` are by outcome of the demand, as far as the model has them."""
        frame, expected = as_schedule(case, columns), iter(expected_states)
        replays: dict[str, Replay] = {}
        for swinging in (False, True):
            if swinging and not _is_followed_in_time(replays.values()):
                break
            outcomes = {"": case} | demand_outcomes(case, swinging)
            new = {name: outcome for name, outcome in outcomes.items() if name not in replays}
            verdicts = spread(partial(replay_gas, schedule=frame), list(new.values()))
            for (name, outcome), verdict in zip(new.items(), verdicts, strict=True):
                replays[name] = Replay(outcome, frame, verdict, extra_cost, next(expected, {}))
        return cls(replays.pop(""), replays)

    @property
    def worst(self) -> Replay:
        return max(self.replays, key=lambda each: each.cost)


def violations(position: Position) -> tuple[Violation, ...]:
    """The forecast's or, if it has none, those of the other outcomes, each with its name."""
    return position.forecast.validation.violations or tuple(
        replace(found, element=f"{found.element} (in scenario {name})")
        for name, each in position.scenarios.items()
        for found in each.validation.violations
    )


def band_is_covered(position: Position) -> bool:
    """Whether the scenarios are sure to be the worst: without a band, or in a steady tree."""
    case = position.forecast.case
    if not sink_band(case).any():
        return True
    grid = gas_grid(case)
    is_tree = len(grid.edges.kind) == np.isnan(grid.nodes.gate_p_bar).sum()
    return bool(is_tree and not _is_followed_in_time(position.replays))


def _is_followed_in_time(replays: Iterable[Replay]) -> bool:
    return any(is_dynamic(each.validation) for each in replays)


@dataclass(frozen=True)
class PowerSaving:
    """Each figure but `bargained` is against no trade under the same outcome."""

    bargained: float = 0.0
    least: float = 0.0
    bound: Bound = field(default_factory=Bound)  # on `least`, which a proven one is taken off
    by_outcome: tuple[tuple[str, float], ...] = ()

    @property
    def least_bound(self) -> float:
        return self.least - (0.0 if self.bound.proven else self.bound.margin)


def gas_saving(alone: Position, trading: Position) -> PowerSaving:
    """The demand is bought with or without the trade, so the saving does not depend on it.

    The exception is linepack under a price that varies, as that shifts when the gas is bought.
    """
    case = trading.forecast.case
    savings = [alone.forecast.cost - trading.forecast.cost]
    savings += [each.cost - trading.scenarios[name].cost for name, each in alone.scenarios.items()]
    bargained = {
        "worst_cost": alone.cost - trading.cost,
        "sure_gain": min(savings),
        "expected_gain": savings[0],
    }
    varies = len(savings) > 1 and case.settings.at("gas.flow") == "dynamic"
    bound = EXACT.doubted(
        "linepack ties the saving to the demand", varies and np.ptp(gas_cost(case))
    )
    return PowerSaving(bargained[case.settings.bargaining.criterion], min(savings), bound)


def power_saving(criterion: str, alone: PowerPosition, trading: PowerPosition) -> PowerSaving:
    """An outcome that both have replayed counts as replayed, and any other as dispatched."""
    forecast, savings = alone.forecast.cost - trading.forecast.cost, trading.plan.savings
    if savings is None:
        return PowerSaving(alone.cost - trading.cost, forecast, EXACT)
    least = savings.least.amount
    if LEAST in trading.scenarios:
        least = alone.scenarios[LEAST].cost - trading.scenarios[LEAST].cost
    least = float(
        np.min([least - (savings.bound.margin if savings.bound.proven else 0.0), forecast])
    )
    outcomes = {"least gain": least} | {name: each.amount for name, each in savings.named.items()}
    outcomes["forecast"] = forecast
    days = [each.alone.cost - each.trading.cost for each in savings.days]
    outcomes |= {f"day {number}": amount for number, amount in enumerate(days, start=1)}
    bargained = least if criterion == "sure_gain" else alone.cost - trading.cost
    return PowerSaving(
        float(np.mean(days or bargained)), least, savings.bound, tuple(outcomes.items())
    )
