"""The judge: it replays a schedule by nonlinear power and gas flow."""

import pandas as pd

from ieng.case.case import Case
from ieng.case.schedule import conform
from ieng.replay.gas import replay_gas
from ieng.replay.power import replay_power
from ieng.verdict import Validation, merge


def validate(case: Case, schedule: pd.DataFrame) -> Validation:
    """Judge any schedule by nonlinear power and gas flow at every step.

    A broken limit or a step without a solution is a violation in the result. Only a schedule
    that does not belong to the case raises an `InputError`.
    """
    schedule = conform(case, schedule)
    verdicts = []
    if case.power is not None:
        verdicts.append(replay_power(case, schedule))
    if case.gas is not None:
        verdicts.append(replay_gas(case, schedule))
    return merge(*verdicts)
