"""Controllable rows of `net.load`. Their active and reactive power are free of each other."""

from dataclasses import dataclass

import pandas as pd

from ieng.arrays import Floats
from ieng.devices.kind import Inputs, Look
from ieng.devices.opf_data import ControllableKind, Range, nameplates_of, range_of


@dataclass(frozen=True)
class Loads:
    active: Range
    reactive: Range


class _Loads(ControllableKind):
    def read(self, inputs: Inputs) -> Loads:
        working = self.working(inputs)
        return Loads(*(range_of(inputs, self.table, each, working) for each in self.set_points))

    def idle(self, devices: Loads) -> dict[str, Floats]:
        return {"p_mw": devices.active.nearest, "q_mvar": devices.reactive.nearest}

    def nameplates(self, inputs: Inputs) -> pd.DataFrame:
        return nameplates_of(self.read(inputs).active)


LOAD = _Loads(
    package="ieng.devices.load",
    table="load",
    key="power.load",
    owner="power",
    nets=("power",),
    power_table="load",
    set_points=("p_mw", "q_mvar"),
    look=Look("Load", "Controllable loads", "#7b6fd0", "triangle-down"),
)
