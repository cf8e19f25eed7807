"""The batteries' energy balance as arrays, for the linear programs that stand in for a dispatch."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ieng.arrays import Floats
from ieng.devices.battery.model import balance
from ieng.model.power.data import PowerData


@dataclass(frozen=True)
class StorageColumns:
    """Charge, discharge and level, each [battery, step], with `balance` x = `start`.

    Power is in units of the network's scale and cost in cost scales.
    """

    balance: sparse.csc_matrix
    start: Floats
    power: sparse.csc_matrix  # gives the net charge [battery, step]
    cost: Floats
    lower: Floats
    upper: Floats


def storage_columns(data: PowerData) -> StorageColumns:
    table, steps = data.grid.batteries, data.step_count
    size = len(table.index) * steps

    def each_step(values: Floats) -> Floats:
        return np.repeat(values, steps)

    first, last = np.arange(size) % steps == 0, np.arange(size) % steps == steps - 1
    start = each_step(table.retention * table.start_e_mwh)
    fill, drain = (sparse.diags(each_step(each)) for each in balance(table, data.step_h))
    kept = sparse.kron(sparse.diags(table.retention), sparse.eye(steps, k=-1))
    ratings = each_step(np.append(table.max_charge_mw, table.max_discharge_mw))
    lowest, highest = (
        np.where(last, each_step(table.end_e_mwh), limit)
        for limit in (table.floor_mwh.ravel(), each_step(table.max_e_mwh))
    )
    wear = np.tile(each_step(table.wear_cost_per_mwh), 2) / data.price_scale
    return StorageColumns(
        balance=sparse.hstack([-fill, drain, sparse.identity(size) - kept], format="csc"),
        start=start * first / data.base_mw,
        power=sparse.kron([[1.0, -1.0, 0.0]], sparse.identity(size), format="csc"),
        cost=np.append(wear, np.zeros(size)),
        lower=np.append(0 * ratings, lowest) / data.base_mw,
        upper=np.append(ratings, highest) / data.base_mw,
    )
