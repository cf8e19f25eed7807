"""Controllable gens and ext_grids. Each has a voltage set point and, unless a slack, a power."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.columns import numbers
from ieng.devices.kind import Inputs, Look
from ieng.devices.opf_data import (
    ControllableKind,
    Range,
    costs_of,
    curve_problems,
    nameplates_of,
    range_of,
)


@dataclass(frozen=True)
class Gens:
    active: Range
    fixed_cost: Floats  # [gen, step] per hour, of those whose power is given


class _Gens(ControllableKind):
    def columns(self, inputs: Inputs) -> list[tuple[int, str]]:
        slacks = _slacks(inputs)
        return [
            (key, quantity)
            for key, quantity in super().columns(inputs)
            if quantity != "p_mw" or key not in slacks
        ]

    def read(self, inputs: Inputs) -> Gens:
        slacks, working = _slacks(inputs), self.working(inputs)
        given = inputs.values(self.table, "p_mw")
        fixed_cost = [
            cost(given[index].to_numpy())
            for index, cost in costs_of(inputs, self.table, "p_mw").items()
            if index not in slacks and index not in working
        ]
        active = range_of(inputs, self.table, "p_mw", working[~working.isin(slacks)])
        return Gens(active, np.reshape(fixed_cost, (-1, len(given))))

    def nameplates(self, inputs: Inputs) -> pd.DataFrame:
        return nameplates_of(range_of(inputs, self.table, "p_mw", self.working(inputs)))

    def idle(self, devices: Gens) -> dict[str, Floats]:
        return {"p_mw": devices.active.nearest}

    def problems(self, inputs: Inputs) -> Iterator[str]:
        yield from super().problems(inputs)
        yield from curve_problems(inputs, self.table)


GEN = _Gens(
    package="ieng.devices.gen",
    table="gen",
    key="power.gen",
    owner="power",
    nets=("power",),
    power_table="gen",
    set_points=("p_mw", "vm_pu"),
    look=Look("Gen", "Gens", "#8c6d31", "hexagon"),
)


def _slacks(inputs: Inputs) -> pd.Index:
    rows = inputs.rows("gen")
    return rows.index[numbers(rows, "slack") == 1]


class _ExtGrids(ControllableKind):
    """As in runopp, `controllable` frees only their voltage."""

    def read(self, inputs: Inputs) -> tuple[()]:
        return ()


EXT_GRID = _ExtGrids(
    package=None,  # its voltage and its exchange belong to its node, which the network models
    table="ext_grid",
    key="power.ext_grid",
    owner="power",
    nets=("power",),
    power_table="ext_grid",
    set_points=("vm_pu",),
    look=Look("Ext grid", "Ext grids", "#555555", "square"),
)
