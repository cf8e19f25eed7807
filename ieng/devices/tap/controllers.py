"""The net's tap controllers, and why a tap cannot be scheduled or its controller be followed."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from ieng.columns import in_service, numbers
from ieng.devices.kind import Inputs
from ieng.messages import listing

_CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal")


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
    level: float  # in each step, it comes to rest before those of a higher level act


def is_tap_controller(controller: object) -> bool:
    """A class of the user's own may do anything, so only pandapower's two count."""
    return type(controller) in (DiscreteTapControl, ContinuousTapControl)


def followed_controllers(inputs: Inputs) -> list[int]:
    return sorted({control.controller for control in followed_controls(inputs).values()})


def tap_controllers(inputs: Inputs) -> list[tuple[int, Any, list[tuple[str, int]]]]:
    rows = inputs.rows("controller")
    return [
        (int(number), each, [(each.element, int(i)) for i in np.atleast_1d(each.element_index)])
        for number, each in (rows["object"][in_service(rows)].items() if len(rows) else ())
        if is_tap_controller(each)
    ]


def why_not_followed(inputs: Inputs, number: int, keys: list[tuple[str, int]]) -> str:
    controllers = tap_controllers(inputs)
    own = next(each for other, each, _ in controllers if other == number)
    for table, index in keys:
        rows = inputs.rows(table)
        if index not in rows.index:
            return f"there is no {table} {index}"
        if flaw := flaw_of(rows, index):
            return f"it moves {table} {index}, {flaw}"
        if sum((table, index) in others for _, _, others in controllers) > 1:
            return f"another controller also moves {table} {index}. Keep one in service"
        if not abs(numbers(rows, "tap_step_percent")[index]) > 0:
            return f"{table} {index} has no tap_step_percent"
        if type(own) is ContinuousTapControl and has_tap_table(rows)[index]:
            return f"the table of {table} {index} has only whole steps. Use a DiscreteTapControl"
        if type(own) is ContinuousTapControl and len(set(_levels(inputs).values())) > 1:
            return "it is continuous, and the tap controllers differ in level. Give them one level"
        if type(own) is DiscreteTapControl and not starts_whole(rows, index):
            return f"the tap_pos of {table} {index} is no whole number"
    return ""


def followed_controls(inputs: Inputs) -> dict[tuple[str, int], Control]:
    controls = {}
    for number, controller, keys in tap_controllers(inputs):
        if why_not_followed(inputs, number, keys):
            continue
        grids, level = inputs.rows("ext_grid"), _levels(inputs)[number]
        for at, (table, index) in enumerate(keys):
            control = _control(number, controller, at, inputs.rows(table).loc[[index]], level)
            if control.bus not in set(grids["bus"][in_service(grids)]):  # or it never acts
                controls[table, index] = control
    return controls


def _levels(inputs: Inputs) -> dict[int, float]:
    """By tap controller. One with a list of levels has its last word in the highest."""
    levels = inputs.rows("controller")["level"]
    return {number: float(np.max(levels[number])) for number, _, _ in tap_controllers(inputs)}


def _control(number: int, controller: Any, at: int, row: pd.DataFrame, level: float) -> Control:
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
        level=level,
    )


def start_of(rows: pd.DataFrame) -> pd.Series:
    return numbers(rows, "tap_pos").fillna(numbers(rows, "tap_neutral"))


def starts_whole(rows: pd.DataFrame, index: int) -> bool:
    return float(start_of(rows)[index]).is_integer()


def has_tap_table(rows: pd.DataFrame) -> pd.Series:
    return numbers(rows, "tap_dependency_table") == 1


def flaw_of(rows: pd.DataFrame, index: int) -> str:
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
    if row.get("tap_at_star_point") and not is_tabulated and "tap_step_degree" not in row:
        return "whose tap at the star point pandapower ignores. Set its tap_step_degree to 0"
    if not lowest <= row.get("tap_pos", row.get("tap_neutral", np.nan)) <= highest:
        return "whose tap_pos lies outside tap_min and tap_max. Correct it"
    if is_tabulated:
        tables = numbers(rows, "id_characteristic_table")[has_tap_table(rows)]
        if (tables == tables[index]).sum() > 1:
            return (
                "which shares its tap table, so that pandapower takes one position for all who use "
                "it. Give it an id_characteristic_table of its own"
            )
    return ""


def tap_problems(inputs: Inputs) -> Iterator[str]:
    """Why an entry cannot be scheduled."""
    entries = inputs.setting("power.tap_changer") or ()
    controls = followed_controls(inputs) if entries else {}
    for (table, index), count in Counter(entry.key for entry in entries).items():
        rows, name = inputs.rows(table), f"power.tap_changer names {table} {index}"
        control = controls.get((table, index))
        if index not in rows.index:
            yield f"{name}, which is missing. Give an index of net.{table}: {listing(rows.index)}."
        elif count > 1:
            yield f"{name} {count} times. Keep one entry."
        elif flaw := flaw_of(rows, index):
            yield f"{name}, {flaw} in net.{table}."
        elif not starts_whole(rows, index):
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


def unfollowed_controllers(inputs: Inputs) -> Iterator[str]:
    for number, _, keys in tap_controllers(inputs):
        acts = any(in_service(inputs.rows(table)).get(index, True) for table, index in keys)
        if acts and (reason := why_not_followed(inputs, number, keys)):
            yield f"controller {number} cannot be followed: {reason}. Or take it out of service."
