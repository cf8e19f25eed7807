"""Controllable rows of `net.ext_grid`. As in runopp, that frees only their voltage."""

import pandas as pd

from ieng.devices.controllable import ControllableKind
from ieng.devices.kind import NAMEPLATE, Inputs, Link, Look


class _ExtGrids(ControllableKind):
    def read(self, inputs: Inputs) -> None:
        return None

    def nameplates(self, inputs: Inputs) -> pd.DataFrame:
        return pd.DataFrame(columns=NAMEPLATE, dtype=float)


EXT_GRID = _ExtGrids(
    package="ieng.devices.ext_grid",
    table="ext_grid",
    key="power.ext_grid",
    owner="power",
    nets=("power",),
    power_table="ext_grid",
    set_points=("vm_pu",),
    link=Link.NONE,
    look=Look("Ext grid", "Ext grids", "#555555", "square"),
)
