"""Where one operator stands once the talking is over."""

from dataclasses import dataclass, field

from ieng.arrays import Floats
from ieng.bargaining.replay import Replay
from ieng.model.dispatch import Relaxation
from ieng.robust.ccg import Plan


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
    relaxation: Relaxation | None  # of the forecast; only convex cones have one
    slack_mw: Floats  # what is left of the relaxation's, after the repair
