"""The judge: it replays a schedule by nonlinear power and gas flow."""

import pandas as pd

from ieng.case.case import Case
from ieng.case.schedule import conform
from ieng.replay.gas import replay_gas
from ieng.replay.power import replay_power
from ieng.replay.rounding import replay_rounded
from ieng.verdict import Validation, merge


def validate(case: Case, schedule: pd.DataFrame, resolution_mw: float = 0.0) -> Validation:
    """Judge any schedule by nonlinear power and gas flow at every step.

    A broken limit or a step without a solution is a violation in the result. Only a schedule
    that does not belong to the case raises an `InputError`.
    """
    schedule = conform(case, schedule)
    verdicts = [
        replay_rounded(replay, case, schedule, resolution_mw)
        if resolution_mw
        else replay(case, schedule)
        for net, replay in ((case.power, replay_power), (case.gas, replay_gas))
        if net is not None
    ]
    return merge(*verdicts)
