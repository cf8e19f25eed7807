"""What a study holds, for the code that shows it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ieng.case.case import Case
from ieng.studies.days.record import Status


@dataclass(frozen=True, eq=False, repr=False)
class StudyData:
    case: Case
    days: pd.DataFrame
    binding: pd.DataFrame
    summary: dict[str, Any]

    @property
    def failed(self) -> pd.DataFrame:
        """The status and the reason of each day that was run and is not valid."""
        failed = ~self.days["status"].isin([Status.VALID, Status.PARTIAL])
        return self.days.loc[failed, ["status", "reason"]]
