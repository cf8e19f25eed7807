"""One cell of the paper's study: what a model commits to, and how that fares in a Case."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from ieng.arrays import Floats
from ieng.bargaining.position import Position
from ieng.bargaining.prices import Terms
from ieng.bargaining.replay import Replay
from ieng.case.lost_load import shed_mwh
from ieng.results.data import Scenario
from ieng.robust.bound import Bound
from ieng.verdict import Validation, Violation, merge

MODELS = {1: "cooperation", 2: "own hydrogen plant", 3: "batteries only"}
CASES = {1: "exact forecast", 2: "load errs", 3: "generation errs", 4: "both err"}

# Made for the run's own Case; made for Case 1; and that with the batteries held to it too.
PlanKind = Literal["robust", "deterministic", "no-redispatch"]


def run_name(model: int, case: int, plan: str) -> str:
    """Also the run's folder."""
    return f"model-{model}/case-{case}/{plan}"


@dataclass(frozen=True, eq=False)
class Commitment:
    """What is fixed before the outcome is known, with the verdict on all but the power network."""

    trade: Floats
    validation: Validation
    tanks: pd.DataFrame = field(default_factory=pd.DataFrame)
    fuel_margin: Floats | None = None  # [device, step], as `MasterSolution.gas_marginal_cost`
    terms: Terms | None = None

    @property
    def payment_to_gas(self) -> float:
        return self.terms.payment_to_gas if self.terms else 0.0


@dataclass(frozen=True, eq=False)
class Run:
    model: int
    case: int
    plan: PlanKind
    commitment: Commitment
    position: Position
    bound: Bound  # on its worst cost

    @property
    def name(self) -> str:
        return run_name(self.model, self.case, self.plan)

    @property
    def is_distinct(self) -> bool:
        """In Case 1 the three plans are one, which goes by the first of their names."""
        return self.case > 1 or self.plan == "robust"

    @property
    def gas_cost(self) -> float:
        return self.commitment.validation.cost["gas"] - self.commitment.payment_to_gas

    @property
    def power_cost(self) -> float:
        """In the worst outcome."""
        return self.power_cost_of(self.position.worst)

    def power_cost_of(self, replay: Replay) -> float:
        plant = self.commitment.validation.cost.get("power", 0.0)
        return replay.cost + plant + self.commitment.payment_to_gas

    @property
    def replays(self) -> dict[str, Replay]:
        return {"forecast": self.position.forecast, **self.position.scenarios}

    @property
    def violations(self) -> list[tuple[str, Violation]]:
        """Each with the outcome in which it was found."""
        return [
            (outcome, violation)
            for outcome, replay in self.replays.items()
            for violation in merge(replay.validation, self.commitment.validation).violations
        ]

    @property
    def valid(self) -> bool:
        return self.position.passed and self.commitment.validation.passed

    @property
    def sheds(self) -> bool:
        return any(round(shed_mwh(each.case, each.schedule), 6) for each in self.position.replays)

    def scenario(self, replay: Replay) -> Scenario:
        """One outcome as a whole, with the tanks and the gas network."""
        schedule = replay.schedule.assign(**dict(self.commitment.tanks.items()))
        state = merge(replay.validation, self.commitment.validation).state
        return Scenario(replay.case.profiles, schedule, state)


Runs = dict[tuple[int, int, PlanKind], Run]
"""By model, Case and plan."""
