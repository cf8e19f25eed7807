"""The figures of a replay that limits outside the optimiser's reach are compared with."""

import numpy as np
import pandas as pd

from ieng.case.case import Case
from ieng.case.series import elements
from ieng.columns import numbers
from ieng.grids.power.circuit import Circuit
from ieng.physics.power.flow import Flows
from ieng.physics.power.setpoints import SetPoints


class PowerFigures:
    def __init__(self, case: Case, circuit: Circuit, points: SetPoints, flows: Flows) -> None:
        self._case, self._circuit = case, circuit
        self._series = points | flows.results

    def __call__(self, table: str, quantity: str) -> pd.DataFrame:
        """Time x row, NaN for an element that is cut off."""
        rows = elements(self._case, "power", table)
        if quantity == "s_mva":
            ends = ("_from", "_to") if table == "impedance" else ("",)
            mva = [self._apparent(table, rows, end) for end in ends]
            values = np.fmax(mva[0], mva[-1])
        elif (table, quantity) in self._series:
            values = self._series[table, quantity][rows.index]
        else:
            values = self._constant(numbers(rows, quantity))
        if "bus" in rows:
            rows = self._circuit.supplied(rows)
        return values[rows.index].reindex(columns=values.columns)

    def _constant(self, values: pd.Series) -> pd.DataFrame:
        times = self._case.times
        return pd.DataFrame(np.tile(values, (len(times), 1)), times, values.index)

    def _apparent(self, table: str, rows: pd.DataFrame, end: str) -> pd.DataFrame:
        if table == "asymmetric_sgen":
            p, q = (rows.filter(regex=f"^{kind}_[abc]_").sum(axis="columns") for kind in "pq")
            return self._constant(np.hypot(p, q) * rows["scaling"])
        p, q = (self._series[table, name][rows.index] for name in (f"p{end}_mw", f"q{end}_mvar"))
        return np.hypot(p, q)
