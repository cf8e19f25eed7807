"""The result of a run."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from ieng.case.case import Case
from ieng.physics.verdict import Validation

if TYPE_CHECKING:
    from pandapipes import pandapipesNet
    from pandapipes.multinet.multinet import MultiNet
    from pandapower import pandapowerNet


@dataclass(frozen=True, eq=False)
class Scenario:
    """One outcome of the forecast, the schedule that meets it, and its replay."""

    profiles: pd.DataFrame
    schedule: pd.DataFrame
    state: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The deal, its schedule for the forecast, and the simulators' verdict.

    `validation` covers every schedule in the result: the forecast's, each scenario's and the
    standalone ones. `history` holds the tables "repair", "admm" and "robust", where they apply.
    """

    case: Case
    schedule: pd.DataFrame
    prices: pd.DataFrame
    state: pd.DataFrame
    summary: dict[str, Any]
    validation: Validation
    standalone: Scenario
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    history: dict[str, pd.DataFrame] = field(default_factory=dict)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the result whole, or leave what was there as it is."""
        from ieng.results.storing import save_result

        save_result(self, folder)

    def to_nets(
        self, step: int | str | pd.Timestamp
    ) -> tuple["pandapowerNet", "pandapipesNet | None"]:
        """Copies of both nets with that step's set points, ready for runpp and pipeflow."""
        from ieng.results.nets import to_nets

        return to_nets(self.case, self.schedule, step)

    def to_multinet(self) -> "MultiNet":
        """Both nets with controllers that replay the schedule under run_timeseries."""
        from ieng.results.nets import to_multinet

        return to_multinet(self.case, self.schedule)

    def __repr__(self) -> str:
        from ieng.results.telling import summary_text

        return summary_text(self)
