"""A schedule put before the simulators, and how well the optimiser foresaw their answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case import schedule
from ieng.case.case import Case
from ieng.timing import phase
from ieng.verdict import Validation


@dataclass(frozen=True, eq=False)
class Replay:
    """One operator's part of one schedule."""

    case: Case  # whose profiles are the outcome that was met
    schedule: pd.DataFrame
    validation: Validation
    cost: float  # as replayed, without payment
    model_error: float  # the largest difference in voltage or pressure


def replay(
    simulate: Callable[[Case, pd.DataFrame], Validation],
    case: Case,
    columns: Mapping[str, Floats],
    expected_state: Mapping[str, Floats],
    extra_cost: float,
) -> Replay:
    """Elements that have no column are idle, and so is the other operator's network."""
    with phase("validate"):
        idle = np.zeros(len(case.times))
        frame = pd.DataFrame(
            {name: columns.get(name, idle) for name in schedule.columns(case)}, index=case.times
        )
        validation = simulate(case, frame)
        state = validation.state.reindex(columns=list(expected_state)).to_numpy()
        errors = np.abs(state.T - np.reshape(list(expected_state.values()), state.T.shape))
        error = float(np.max(errors, initial=0, where=np.isfinite(errors)))
        return Replay(case, frame, validation, sum(validation.cost.values()) + extra_cost, error)
