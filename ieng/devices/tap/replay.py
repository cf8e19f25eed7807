"""What a schedule asks of the taps, and whether their controllers would leave them there."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.columns import numbers
from ieng.devices.given import Given, SetPoints
from ieng.devices.tap.spec import Tap
from ieng.verdict import Validation, charge, check_limits, findings

_WHOLE = 1e-9


def adjust(given: Given, points: SetPoints) -> None:
    for tap in given.devices:
        stated = dict(numbers(given.inputs.rows(tap.table), "tap_pos").items())
        every_row = points.setdefault(
            (tap.table, "tap_pos"), pd.DataFrame(stated, given.schedule.index)
        )
        every_row[tap.index] = given.schedule[tap.column]


def check(given: Given) -> Iterator[Validation]:
    """A controller sees the taps of higher levels where the step before has left them."""
    schedule, voltages = given.schedule, given.voltages
    assert voltages is not None

    @cache
    def seen_at(level: float) -> pd.DataFrame:
        waiting = {
            tap.column: schedule[tap.column].shift(fill_value=tap.start)
            for tap in given.devices
            if tap.control and tap.control.level > level and tap.moves(schedule)
        }
        return voltages(schedule.assign(**waiting) if waiting else schedule)

    for tap in given.devices:
        yield from _check_tap(tap, schedule, seen_at(tap.control.level if tap.control else np.inf))


def _check_tap(tap: Tap, schedule: pd.DataFrame, vm_pu: pd.DataFrame) -> Iterator[Validation]:
    position = schedule[tap.column].to_frame(tap.index)
    if tap.control is None or tap.control.has_stops:
        yield _within(tap, "tap_pos", position, tap.lowest, tap.highest)
    if not tap.is_continuous:
        whole = position.round()
        between = (position - whole).abs() > _WHOLE
        yield Validation(
            tuple(findings(tap.table, "whole_tap_pos", position, whole, where=between))
        )
    if tap.entry is not None:
        moves = np.abs(np.diff(position[tap.index], prepend=tap.start))
        so_far = pd.DataFrame({tap.index: moves.cumsum()}, schedule.index)[moves > 0]
        if tap.entry.max_moves is not None:
            yield _within(tap, "tap_moves", so_far.reindex(schedule.index), 0, tap.entry.max_moves)
        yield charge("power", "tap_cost", tap.entry.cost_per_move * moves.sum())
    if tap.control is not None:
        yield _at_rest(tap, position.to_numpy(), vm_pu[tap.control.bus].to_frame(tap.index))


def _at_rest(tap: Tap, position: Floats, vm_pu: pd.DataFrame) -> Validation:
    """With no tolerance, since pandapower's controllers have none beyond their band."""
    control = tap.control
    assert control is not None
    lowering_stop, raising_stop = (tap.lowest, tap.highest)[:: control.raising]
    low = (vm_pu <= control.lower_pu) & ~((position == raising_stop) & control.has_stops)
    high = (vm_pu >= control.upper_pu) & ~((position == lowering_stop) & control.has_stops)
    edge = np.where(low, control.lower_pu, control.upper_pu)
    return Validation(tuple(findings(tap.table, "controlled_vm_pu", vm_pu, edge, where=low | high)))


def _within(tap: Tap, quantity: str, values: pd.DataFrame, lower: int, upper: int) -> Validation:
    return check_limits(tap.table, quantity, values, lower=lower, upper=upper, tolerance=_WHOLE)
