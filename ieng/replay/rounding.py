"""The verdict on set points that were rounded.

Each stands for any value within half the resolution. Moving all of them to one end or the other
brackets what the rounding can cause, and a violation counts only if no such move removes it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.schedule import columns_of
from ieng.columns import column
from ieng.devices import KINDS, TRADED_KINDS
from ieng.grids.idle import idle_schedule
from ieng.verdict import Validation, Violation, merge

Replay = Callable[[Case, pd.DataFrame], Validation]


def replay_rounded(
    replay: Replay, case: Case, schedule: pd.DataFrame, resolution_mw: float
) -> Validation:
    """What only the rounding can have broken counts as binding."""
    schedule = _in_standby(case, schedule, resolution_mw / 2)
    verdict = replay(case, schedule)
    left = set(map(_limit, verdict.violations))
    for move in _moves(case, schedule, any(each[1] == "ramp_mw" for each in left)) if left else ():
        moved = replay(case, schedule + move * resolution_mw / 2)
        if not (left := left.intersection(map(_limit, moved.violations))):
            break
    forgiven = tuple(each for each in verdict.violations if _limit(each) not in left)
    standing = tuple(each for each in verdict.violations if _limit(each) in left)
    return merge(replace(verdict, violations=standing), Validation(binding=forgiven))


def _limit(found: Violation) -> tuple[str, str, int | None, bool]:
    return found.element, found.quantity, found.step, found.value > found.limit


def _in_standby(case: Case, schedule: pd.DataFrame, half_mw: float) -> pd.DataFrame:
    """That mode is known by one exact power, which no bracket would meet."""
    schedule = schedule.copy()
    for kind in TRADED_KINDS:
        for device in case.settings.entries(kind):
            name, p_mw = column(kind.table, device.name, "p_mw"), device.rules.standby_p_mw
            is_near = (schedule[name] > 0) & ((schedule[name] - p_mw).abs() <= half_mw)
            schedule[name] = schedule[name].mask(is_near & (p_mw > 0), p_mw)
    return schedule


def _moves(case: Case, schedule: pd.DataFrame, by_turns: bool) -> Iterator[Floats]:
    """[step, column] from -1 to 1: less power and more hydrogen, and the reverse."""
    feeding = pd.DataFrame(0.0, schedule.index, schedule.columns)
    is_off = (schedule == 0) & (idle_schedule(case).reindex(columns=schedule.columns) == 0)
    for kind in KINDS:
        names = [name for name in columns_of(case, kind) if name.endswith(("_mw", "_mvar"))]
        sign = kind.power_sign if kind.power_table else 1
        # What is off is taken to be off, but a store's trickles add up in its level.
        adds_up = any(state.endswith("_mwh") for state in kind.states)
        signs = [sign * kind.table_sign(name.rpartition(".")[2]) for name in names]
        feeding[names] = (~is_off[names] | adds_up) * np.array(signs)
    is_reactive = schedule.columns.str.endswith("_mvar")
    is_used = is_reactive & schedule.any().to_numpy()
    turns = [np.ones(len(schedule)), *[(-1.0) ** np.arange(len(schedule))] * by_turns]
    for turn, reactive, sign in product(turns, (1, -1)[: 1 + is_used.any()], (-1, 1)):
        yield sign * np.c_[turn] * np.where(is_reactive, reactive * is_used, 1) * feeding.to_numpy()
