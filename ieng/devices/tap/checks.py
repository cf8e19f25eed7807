"""Why a tap cannot be scheduled, or its controller cannot be followed."""

from collections import Counter
from collections.abc import Iterator

from ieng.columns import in_service
from ieng.devices.kind import Inputs
from ieng.devices.tap.controllers import (
    flaw_of,
    followed_controls,
    starts_whole,
    tap_controllers,
    why_not_followed,
)
from ieng.messages import listing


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
