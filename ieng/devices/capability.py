"""pandapower's capability curves: the reactive range of a generator at each active power."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.columns import numbers
from ieng.devices.kind import Inputs
from ieng.messages import listing

_TABLE = "q_capability_curve_table"


@dataclass(frozen=True)
class Curve:
    """As in pandapower, it is straight between its points and level beyond them."""

    p_mw: Floats
    min_q_mvar: Floats
    max_q_mvar: Floats
    sn_mva: float = np.inf  # a further limit, which `q_range` leaves out

    def q_range(self, p_mw: Floats) -> tuple[Floats, Floats]:
        return np.interp(p_mw, self.p_mw, self.min_q_mvar), np.interp(
            p_mw, self.p_mw, self.max_q_mvar
        )


def capability_curves(inputs: Inputs, table: str) -> dict[int, Curve]:
    """By index, for the rows that switch a curve on."""
    points, curves = inputs.rows(_TABLE), {}
    for index, number in _curve_numbers(inputs, table).items():
        own = points[numbers(points, "id_q_capability_curve") == number]
        values = np.array([numbers(own, key) for key in ("p_mw", "q_min_mvar", "q_max_mvar")])
        p_mw, lowest, highest = values[:, values[0].argsort(kind="stable")]
        curves[index] = Curve(p_mw, lowest, highest)
    return curves


def curve_problems(inputs: Inputs, table: str) -> Iterator[str]:
    broken = [
        index
        for index, curve in capability_curves(inputs, table).items()
        if not len(curve.p_mw)
        or not (np.isfinite(curve.p_mw) & (curve.min_q_mvar <= curve.max_q_mvar)).all()
    ]
    if broken:
        yield (
            f"{table} {listing(broken)} has a capability curve that net.{_TABLE} lacks, or that "
            "has a blank or a q_min_mvar above q_max_mvar. Complete the curve, or set "
            "reactive_capability_curve to False."
        )


def _curve_numbers(inputs: Inputs, table: str) -> pd.Series:
    rows = inputs.working_rows(table)
    switched_on = numbers(rows, "reactive_capability_curve") == 1
    return numbers(rows, "id_q_capability_characteristic")[switched_on]
