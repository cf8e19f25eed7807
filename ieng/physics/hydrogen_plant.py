"""The verdict on electrolysers, tanks and fuel cells that form a closed loop of pure hydrogen."""

from collections.abc import Sequence
from typing import TypeVar

import pandas as pd

from ieng.case.case import Case
from ieng.case.settings import Converter, HydrogenTank
from ieng.physics.gas.devices import GasDevices
from ieng.verdict import DEVICE_TOLERANCE, Validation, check_limits, merge

_Device = TypeVar("_Device", Converter, HydrogenTank)
_HEADER = 0  # stands in for a junction: the one pipe that joins all devices


def check_hydrogen_plant(case: Case, schedule: pd.DataFrame) -> Validation:
    """Ratings, tank levels and the hydrogen balance. The cost is electrolyser wear and tanks."""
    settings, gas = case.settings, case.settings.gas
    assert gas is not None
    joined = {
        "electrolyser": _on_header(settings.electrolyser),
        "fuel_cell": _on_header(settings.fuel_cell),
        "gas": gas.model_copy(update={"hydrogen_tank": _on_header(gas.hydrogen_tank)}),
    }
    devices = GasDevices.of(case.replace(settings=settings.model_copy(update=joined)), schedule)
    unburnt = devices.hydrogen_mw().sum(axis="columns") - devices.fuel_mw().sum(axis="columns")
    return merge(
        devices.check([_HEADER]),
        check_limits(
            "hydrogen",
            "surplus_mw",
            unburnt.to_frame("plant"),
            lower=0.0,
            upper=0.0,
            tolerance=DEVICE_TOLERANCE,
            binding=False,
        ),
        Validation(cost={"power": devices.wear_cost() + devices.tank_cost()}),
    )


def _on_header(devices: Sequence[_Device]) -> tuple[_Device, ...]:
    return tuple(device.model_copy(update={"junction": _HEADER}) for device in devices)
