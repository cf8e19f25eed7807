"""The verdict on the gas operator's devices as a closed loop of pure hydrogen."""

from dataclasses import replace

import pandas as pd

from ieng.case.case import Case
from ieng.devices import GAS_KINDS
from ieng.physics.devices import GasDevices
from ieng.verdict import DEVICE_TOLERANCE, Validation, check_limits, merge

_HEADER = {"junction": 0}  # the one pipe that joins all devices


def check_hydrogen_plant(case: Case, schedule: pd.DataFrame) -> Validation:
    """Ratings, levels and the hydrogen balance. The power operator bears all the costs."""
    settings = case.settings
    for kind in GAS_KINDS:
        joined = (device.model_copy(update=_HEADER) for device in settings.entries(kind))
        settings = settings.with_entries(kind, joined)
    devices = GasDevices.of(case.replace(settings=settings), schedule)
    unburnt = devices.hydrogen_mw().sum(axis="columns") - devices.fuel_mw().sum(axis="columns")
    verdict = devices.check()
    return merge(
        replace(verdict, cost={"power": sum(verdict.cost.values())}),
        check_limits(
            "hydrogen",
            "surplus_mw",
            unburnt.to_frame("plant"),
            lower=0.0,
            upper=0.0,
            tolerance=DEVICE_TOLERANCE,
            binding=False,
        ),
    )
