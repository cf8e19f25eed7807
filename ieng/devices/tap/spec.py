"""Taps that move: those of `[[power.tap_changer]]`, and those of the net's tap controllers."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, NonNegativeInt, model_validator
from scipy.interpolate import CubicSpline

from ieng.arrays import Bools, Complexes, Floats, Ints
from ieng.columns import column, in_service, numbers
from ieng.devices.kind import Adjustment, Inputs, Look, once_per_case
from ieng.devices.tap.controllers import (
    Control,
    flaw_of,
    followed_controls,
    start_of,
    starts_whole,
    tap_notices,
    tap_problems,
)
from ieng.schema import Section

TAP_TABLES = ("trafo", "trafo3w")
_UNBOUNDED_PERCENT = 30.0  # each way, for a controller that ignores tap_min and tap_max


class TapChanger(Section):
    trafo: int | None = None
    """A row of `net.trafo`. Default: required, unless `trafo3w` is given."""
    trafo3w: int | None = None
    """A row of `net.trafo3w`."""
    max_moves: NonNegativeInt | None = None
    """The most positions passed over the whole horizon, counted from the net's `tap_pos`."""
    cost_per_move: NonNegativeFloat = 0.0
    """For each position passed."""

    @model_validator(mode="after")
    def _names_one_transformer(self) -> Self:
        if (self.trafo is None) == (self.trafo3w is None):
            raise ValueError("give either trafo or trafo3w, as an index of that table")
        return self

    @property
    def key(self) -> tuple[str, int]:
        return ("trafo3w", self.trafo3w or 0) if self.trafo is None else ("trafo", self.trafo)


@dataclass(frozen=True)
class Tap:
    table: str
    index: int
    start: float  # its position before the first step
    lowest: int
    highest: int
    entry: TapChanger | None  # if it is scheduled
    control: Control | None

    @property
    def column(self) -> str:
        return column(self.table, self.index, "tap_pos")

    @property
    def is_continuous(self) -> bool:
        return self.control is not None and self.control.set_pu is not None

    def moves(self, schedule: pd.DataFrame) -> float:
        return float(np.abs(np.diff(schedule[self.column], prepend=self.start)).sum())

    def __str__(self) -> str:
        """Who moves it, and within what."""
        parts = []
        if entry := self.entry:
            limit = "any number of" if entry.max_moves is None else f"at most {entry.max_moves}"
            parts.append(f"the schedule, {limit} moves")
            parts[-1] += f" at a cost of {entry.cost_per_move:g} each" * bool(entry.cost_per_move)
        if control := self.control:
            band = f"{control.lower_pu:.4g} to {control.upper_pu:.4g}"
            aim = band if control.set_pu is None else f"{control.set_pu:.4g}"
            parts.append(f"controller {control.controller}, {aim} pu at bus {control.bus}")
        return "; ".join(parts)


class _Taps(Adjustment):
    def read(self, inputs: Inputs) -> list[Tap]:
        """For its `model`, the grid sorts these into `Taps`, since it knows their branches."""
        return moving_taps(inputs)

    def defaults(self, inputs: Inputs) -> dict[str, pd.Series | float]:
        return {tap.column: tap.start for tap in moving_taps(inputs)}

    def problems(self, inputs: Inputs) -> Iterator[str]:
        return tap_problems(inputs)

    def notices(self, inputs: Inputs) -> Iterator[str]:
        return tap_notices(inputs)


TAP = _Taps(
    package="ieng.devices.tap",
    table="tap",
    key="power.tap_changer",
    owner="power",
    nets=("power",),
    look=Look("Tap", "Taps", "#555555", "square"),
)


@once_per_case
def moving_taps(inputs: Inputs) -> list[Tap]:
    """Those of transformers in service, in the order of a schedule's columns."""
    entries = {entry.key: entry for entry in inputs.setting("power.tap_changer") or ()}
    controls = followed_controls(inputs)
    taps = []
    for table, index in sorted(entries.keys() | controls.keys()):
        rows, control = inputs.rows(table), controls.get((table, index))
        if index in rows.index[in_service(rows)] and not flaw_of(rows, index):
            start, lowest, highest = _range(rows.loc[[index]], control)
            entry = entries.get((table, index))
            taps.append(Tap(table, index, start, lowest, highest, entry, control))
    return taps


def spare_taps(inputs: Inputs) -> list[TapChanger]:
    """An entry for each tap that stays where it is, and could be scheduled."""
    moving = {(tap.table, tap.index) for tap in moving_taps(inputs)}
    return [
        TapChanger(**{table: int(index)})
        for table in TAP_TABLES
        for rows in [inputs.rows(table)]
        for index in rows.index[in_service(rows)]
        if (table, index) not in moving and not flaw_of(rows, index) and starts_whole(rows, index)
    ]


def _range(row: pd.DataFrame, control: Control | None) -> tuple[float, int, int]:
    """The start, and the lowest and highest position."""
    lowest, highest = (numbers(row, name).item() for name in ("tap_min", "tap_max"))
    if control and not control.has_stops:
        neutral, reach = numbers(row, "tap_neutral").item(), _UNBOUNDED_PERCENT / 100
        lowest = min(lowest, neutral - reach // control.step_pu)
        highest = max(highest, neutral + reach // control.step_pu)
    return start_of(row).item(), int(lowest), int(highest)


class Field(IntEnum):
    """The fields of `Branches` that a tap may change."""

    IMPEDANCE = 0
    FROM_ADMITTANCE = 1
    TO_ADMITTANCE = 2
    RATIO = 3
    SHIFT_RAD = 4


@dataclass(frozen=True)
class TapGroup:
    """Taps that share one position: a single one, or like transformers in parallel."""

    taps: tuple[Tap, ...]
    branch: Ints  # positions in `Branches`
    fields: CubicSpline  # position -> [field, branch], exact at whole positions
    base_kv: float  # of the high side
    node: int | None  # whose voltage a controller watches

    @property
    def lead(self) -> Tap:
        return self.taps[0]


@dataclass(frozen=True)
class Taps:
    """Positions are arrays [group, step]."""

    groups: tuple[TapGroup, ...] = ()
    idle: tuple[Tap, ...] = ()  # cut off or bridged, so that they stay where they are

    @property
    def branch(self) -> Ints:
        return np.array([each for group in self.groups for each in group.branch], np.int64)

    @property
    def group_of_branch(self) -> Ints:
        return np.array(
            [at for at, group in enumerate(self.groups) for _ in group.branch], np.int64
        )

    @property
    def start(self) -> Floats:
        return np.array([group.lead.start for group in self.groups], float)

    @property
    def max_moves(self) -> Floats:
        limits = [group.lead.entry and group.lead.entry.max_moves for group in self.groups]
        return np.array([np.inf if limit is None else limit for limit in limits], float)

    @property
    def cost_per_move(self) -> Floats:
        entries = [[tap.entry for tap in group.taps if tap.entry] for group in self.groups]
        return np.array([sum(entry.cost_per_move for entry in own) for own in entries], float)

    @property
    def link_steps(self) -> Bools:
        """[group]: whether its position in one step bears on the cost of later ones."""
        return (self.max_moves < np.inf) | (self.cost_per_move > 0)

    def cost_of(self, positions: Floats) -> float:
        moves = np.abs(np.diff(np.c_[self.start, positions])).sum(axis=1)
        return float(self.cost_per_move @ moves)

    def columns(self, positions: Floats) -> dict[str, Floats]:
        """Named as in a schedule."""
        rows = zip(self.groups, positions + 0.0, strict=True)
        columns = {tap.column: row for group, row in rows for tap in group.taps}
        return columns | {tap.column: np.full(positions.shape[1], tap.start) for tap in self.idle}

    @property
    def watched_nodes(self) -> list[int]:
        return sorted({group.node for group in self.groups if group.node is not None})

    def fields(self, positions: Floats, derivative: int = 0) -> Complexes:
        """[field, tapped branch, step]"""
        parts = [
            group.fields(row, derivative).transpose(1, 2, 0)
            for group, row in zip(self.groups, positions, strict=True)
        ]
        return np.concatenate([np.zeros((len(Field), 0, positions.shape[1]), complex), *parts], 1)
