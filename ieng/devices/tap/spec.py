"""Taps that move: those of `[[power.tap_changer]]`, and those of the net's tap controllers."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, NonNegativeInt, model_validator

from ieng.columns import column, in_service, numbers
from ieng.devices.kind import Inputs
from ieng.devices.tap.controllers import Control, flaw_of, followed_controls, start_of, starts_whole
from ieng.schema import Section

TAP_TABLES = ("trafo", "trafo3w")
_UNBOUNDED_PERCENT = 30.0  # each way, for a controller that ignores tap_min and tap_max


class TapChanger(Section):
    trafo: int | None = None
    trafo3w: int | None = None
    max_moves: NonNegativeInt | None = None
    cost_per_move: NonNegativeFloat = 0.0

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
