"""The modes that the replay found the converters in."""

from dataclasses import dataclass

import pandas as pd

from ieng.arrays import Bools
from ieng.case.case import Case
from ieng.columns import column
from ieng.devices import TRADED_KINDS
from ieng.devices.converter import Converter
from ieng.devices.kind import DeviceKind
from ieng.devices.operating_rules import MODES


@dataclass(frozen=True)
class Modes:
    kind: DeviceKind
    device: Converter
    on: Bools
    standby: Bools
    starts: Bools

    @property
    def title(self) -> str:
        return f"{self.kind.look.label} {self.device.name}"


def converter_modes(case: Case, state: pd.DataFrame) -> list[Modes]:
    """Of each converter whose rules tell on from off, as far as this side knows them."""
    return [
        Modes(kind, device, *(state[names].to_numpy().T > 0))
        for kind in TRADED_KINDS
        for device in case.settings.entries(kind)
        if (names := [column(kind.table, device.name, each) for each in MODES])[0] in state
    ]
