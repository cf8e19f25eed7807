"""The supplied loads that may be shed, as arrays."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ieng.arrays import Floats, Ints
from ieng.case import lost_load
from ieng.case.case import Case


@dataclass(frozen=True)
class SheddableLoads:
    index: Ints
    bus: Ints
    demand_mw: Floats  # [load, step] at 1 pu, on the forecast
    mvar_per_mw: Floats


def sheddable_loads(case: Case, buses: Collection[int]) -> SheddableLoads:
    assert case.power is not None
    bus = case.power.load["bus"][lost_load.sheddable(case)]
    bus = bus[bus.isin(list(buses))]
    empty = [np.zeros((0, len(case.times)))] * 2
    tables = (
        [each[bus.index].to_numpy().T for each in lost_load.demand(case)] if len(bus) else empty
    )
    return SheddableLoads(bus.index.to_numpy(np.int64), bus.to_numpy(np.int64), *tables)
