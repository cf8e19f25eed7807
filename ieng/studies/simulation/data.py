"""What a simulation holds, for the code that shows it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ieng.studies.simulation.plans import PLAN


@dataclass(frozen=True, eq=False, repr=False)
class SimulationData:
    summary: dict[str, Any]
    costs: pd.DataFrame  # by outcome and plan, with the payment
    violations: pd.DataFrame
    outcomes: pd.DataFrame  # by outcome, group and time, beside the forecast and its band
    schedules: pd.DataFrame  # by outcome, plan and time
    states: pd.DataFrame  # likewise

    @property
    def passed(self) -> bool:
        """Whether the given plan held every limit under every outcome."""
        return not self.summary["plans"][PLAN]["violations"]
