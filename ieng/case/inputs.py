"""A case as the kinds of device read it."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ieng.arrays import Floats
from ieng.case import limits, series
from ieng.case.case import Case
from ieng.columns import in_service
from ieng.devices.kind import Device
from ieng.reuse import reused


@dataclass(frozen=True)
class CaseInputs:
    """Implements `Inputs`. Given the supplied buses or junctions, it leaves out what is cut off."""

    case: Case
    buses: Collection[int] | None = None
    junctions: Collection[int] | None = None

    @property
    def reuse_key(self) -> Hashable:
        nodes = (each if each is None else frozenset(each) for each in (self.buses, self.junctions))
        return self.case.reuse_key, *nodes

    @property
    def step_h(self) -> float:
        return self.case.step_h

    @property
    def enforces_q_lims(self) -> bool:
        return limits.enforces_q_lims(self.case)

    def setting(self, key: str) -> Any:
        return self.case.settings.at(key)

    def series(self, value: float | str) -> Floats:
        return series.price(self.case, value)

    def rows(self, table: str) -> pd.DataFrame:
        return series.elements(self.case, "power", table)

    @reused
    def working_rows(self, table: str) -> pd.DataFrame:
        rows = self.rows(table)
        works = in_service(rows).to_numpy()
        if self.buses is not None:
            works = works & rows["bus"].isin(list(self.buses)).to_numpy()
        return rows.copy() if works.all() else rows[works]

    def controllable(self, table: str) -> pd.Index:
        return series.controllable(self.case, table)

    def following(self, table: str) -> pd.Index:
        return series.following(self.case, table)

    def is_supplied(self, device: Device) -> bool:
        return all(
            nodes is None or getattr(device, node) in nodes
            for node, nodes in (("bus", self.buses), ("junction", self.junctions))
        )

    def values(self, table: str, column: str) -> pd.DataFrame:
        return series.element_values(self.case, "power", table, column)
