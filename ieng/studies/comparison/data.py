"""What a comparison holds, for the code that shows it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ieng.case.case import Case


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonData:
    case: Case
    tables: dict[str, pd.DataFrame]
    summary: dict[str, Any]

    @property
    def passed(self) -> bool:
        """Whether every schedule holds every limit in the nonlinear replay."""
        return self.summary["validation"]["passed"]
