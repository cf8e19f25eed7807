"""Taps that move: those of `[[power.tap_changer]]`, and those of the net's tap controllers."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pydantic import NonNegativeFloat, NonNegativeInt, model_validator

from ieng.columns import column, in_service, numbers
from ieng.devices.kind import Inputs
from ieng.messages import listing
from ieng.schema import Section

TAP_TABLES = ("trafo", "trafo3w")
_CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal")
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
class Control:
    """A controller is at rest strictly within its band, or where it has run into an end stop."""

    controller: int
    bus: int
    lower_pu: float
    upper_pu: float
    set_pu: float | None  # only a continuous controller has one
    raising: int  # 1 or -1: the move by which it means to raise the voltage
    step_pu: float  # about what one move does to the voltage
    has_stops: bool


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
    controls = _controls(inputs)
    taps = []
    for table, index in sorted(entries.keys() | controls.keys()):
        rows, control = inputs.rows(table), controls.get((table, index))
        if index in rows.index[in_service(rows)] and not _flaw(rows, index):
            start, lowest, highest = _range(rows.loc[[index]], control)
            entry = entries.get((table, index))
            taps.append(Tap(table, index, start, lowest, highest, entry, control))
    return taps


def is_tap_controller(controller: object) -> bool:
    """A class of the user's own may do anything, so only pandapower's two count."""
    return type(controller) in (DiscreteTapControl, ContinuousTapControl)


def followed_controllers(inputs: Inputs) -> list[int]:
    return sorted({control.controller for control in _controls(inputs).values()})


def spare_taps(inputs: Inputs) -> list[TapChanger]:
    """An entry for each tap that stays where it is, and could be scheduled."""
    moving = {(tap.table, tap.index) for tap in moving_taps(inputs)}
    return [
        TapChanger(**{table: int(index)})
        for table in TAP_TABLES
        for rows in [inputs.rows(table)]
        for index in rows.index[in_service(rows)]
        if (table, index) not in moving and not _flaw(rows, index) and _starts_whole(rows, index)
    ]


def tap_problems(inputs: Inputs) -> Iterator[str]:
    """Why an entry cannot be scheduled."""
    entries = inputs.setting("power.tap_changer") or ()
    controls = _controls(inputs) if entries else {}
    for (table, index), count in Counter(entry.key for entry in entries).items():
        rows, name = inputs.rows(table), f"power.tap_changer names {table} {index}"
        control = controls.get((table, index))
        if index not in rows.index:
            yield f"{name}, which is missing. Give an index of net.{table}: {listing(rows.index)}."
        elif count > 1:
            yield f"{name} {count} times. Keep one entry."
        elif flaw := _flaw(rows, index):
            yield f"{name}, {flaw} in net.{table}."
        elif not _starts_whole(rows, index):
            yield f"{name}, whose tap_pos is no whole number. Correct it in net.{table}."
        elif control and control.set_pu is not None:
            yield (
                f"{name}, but whole steps cannot hold the set point of its continuous controller "
                f"{control.controller}. Remove the entry, or take the controller out of service."
            )


def tap_notices(inputs: Inputs) -> Iterator[str]:
    for entry in inputs.setting("power.tap_changer") or ():
        table, index = entry.key
        if not in_service(inputs.rows(table))[index]:
            yield f"{table} {index} is out of service, so its tap changer is not scheduled."
    for number, _, keys in _tap_controllers(inputs):
        if reason := _why_not_followed(inputs, number, keys):
            yield f"controller {number} cannot be followed: {reason}."


def _tap_controllers(inputs: Inputs) -> list[tuple[int, Any, list[tuple[str, int]]]]:
    rows = inputs.rows("controller")
    return [
        (int(number), each, [(each.element, int(i)) for i in np.atleast_1d(each.element_index)])
        for number, each in (rows["object"][in_service(rows)].items() if len(rows) else ())
        if is_tap_controller(each)
    ]


def _why_not_followed(inputs: Inputs, number: int, keys: list[tuple[str, int]]) -> str:
    controllers = _tap_controllers(inputs)
    own = next(each for other, each, _ in controllers if other == number)
    for table, index in keys:
        rows = inputs.rows(table)
        if index not in rows.index:
            return f"there is no {table} {index}"
        if flaw := _flaw(rows, index):
            return f"it moves {table} {index}, {flaw}"
        if sum((table, index) in others for _, _, others in controllers) > 1:
            return f"another controller also moves {table} {index}. Keep one in service"
        if not abs(numbers(rows, "tap_step_percent")[index]) > 0:
            return f"{table} {index} has no tap_step_percent"
        if type(own) is ContinuousTapControl and _is_tabulated(rows)[index]:
            return f"the table of {table} {index} has only whole steps. Use a DiscreteTapControl"
        if type(own) is DiscreteTapControl and not _starts_whole(rows, index):
            return f"the tap_pos of {table} {index} is no whole number"
    return ""


def _controls(inputs: Inputs) -> dict[tuple[str, int], Control]:
    controls = {}
    for number, controller, keys in _tap_controllers(inputs):
        if _why_not_followed(inputs, number, keys):
            continue
        grids = inputs.rows("ext_grid")
        for at, (table, index) in enumerate(keys):
            control = _control(number, controller, at, inputs.rows(table).loc[[index]])
            if control.bus not in set(grids["bus"][in_service(grids)]):  # or it never acts
                controls[table, index] = control
    return controls


def _control(number: int, controller: Any, at: int, row: pd.DataFrame) -> Control:
    """`at` is the transformer's place among those of the controller."""

    def own(name: str) -> float:
        values = np.ravel(getattr(controller, name))
        return float(values[min(at, len(values) - 1)])

    step_percent = numbers(row, "tap_step_percent").item()
    turned = np.cos(np.radians(numbers(row, "tap_step_degree").fillna(0).item())) < 0
    reversals = (row["tap_side"].item() == "hv", controller.side == "hv", step_percent < 0, turned)
    if type(controller) is DiscreteTapControl:
        set_pu, band = None, (own("vm_lower_pu"), own("vm_upper_pu"))
    else:
        set_pu = own("vm_set_pu")
        band = set_pu / (1 + own("tol")), set_pu / (1 - own("tol"))
    return Control(
        controller=number,
        bus=int(row[f"{controller.side}_bus"].item()),
        lower_pu=band[0],
        upper_pu=band[1],
        set_pu=set_pu,
        raising=(-1) ** sum(map(bool, reversals)),
        step_pu=abs(step_percent) / 100,
        has_stops=bool(getattr(controller, "check_tap_bounds", True)),
    )


def _range(row: pd.DataFrame, control: Control | None) -> tuple[float, int, int]:
    """The start, and the lowest and highest position."""
    lowest, highest = (numbers(row, name).item() for name in ("tap_min", "tap_max"))
    if control and not control.has_stops:
        neutral, reach = numbers(row, "tap_neutral").item(), _UNBOUNDED_PERCENT / 100
        lowest = min(lowest, neutral - reach // control.step_pu)
        highest = max(highest, neutral + reach // control.step_pu)
    return _start(row).item(), int(lowest), int(highest)


def _start(rows: pd.DataFrame) -> pd.Series:
    return numbers(rows, "tap_pos").fillna(numbers(rows, "tap_neutral"))


def _starts_whole(rows: pd.DataFrame, index: int) -> bool:
    return float(_start(rows)[index]).is_integer()


def _is_tabulated(rows: pd.DataFrame) -> pd.Series:
    return numbers(rows, "tap_dependency_table") == 1


def _flaw(rows: pd.DataFrame, index: int) -> str:
    """Why this tap cannot move, and the remedy; nothing if it can."""
    row = rows.loc[index].dropna()
    lowest, highest = (float(row.get(name, np.nan)) for name in ("tap_min", "tap_max"))
    if not (lowest < highest and lowest.is_integer() and highest.is_integer()):
        return "whose tap has no range. Give whole numbers for tap_min and tap_max"
    is_stepped = row.get("tap_changer_type") in _CHANGER_TYPES and "tap_neutral" in row
    is_stepped &= bool(row.get("tap_step_percent") or row.get("tap_step_degree"))
    is_tabulated = bool(row.get("tap_dependency_table"))
    if row.get("tap_side") not in ("hv", "mv", "lv") or not (is_stepped or is_tabulated):
        return (
            'whose tap_pos pandapower ignores. Set tap_changer_type (usually "Ratio"), tap_side, '
            "tap_neutral and tap_step_percent"
        )
    if not lowest <= row.get("tap_pos", row.get("tap_neutral", np.nan)) <= highest:
        return "whose tap_pos lies outside tap_min and tap_max. Correct it"
    if is_tabulated:
        tables = numbers(rows, "id_characteristic_table")[_is_tabulated(rows)]
        if (tables == tables[index]).sum() > 1:
            return (
                "which shares its tap table, so that pandapower takes one position for all who use "
                "it. Give it an id_characteristic_table of its own"
            )
    return ""
