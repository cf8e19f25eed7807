"""The schedule that needs no solver."""

from typing import Any

import pandas as pd

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.schedule import columns, controlled_columns
from ieng.columns import column
from ieng.devices import POWER_KINDS
from ieng.devices.kind import Adjustment
from ieng.grids.power.prepare import power_circuit
from ieng.grids.power.sources import source_table


def idle_schedule(case: Case) -> pd.DataFrame:
    """No trade, idle stores, and all the generation that is available. The rest is as given."""
    values: dict[str, Any] = dict.fromkeys(columns(case), 0.0)
    if case.power is not None:
        circuit = power_circuit(case)
        inputs = CaseInputs(case, circuit.bus_node.index)
        for kind in POWER_KINDS:
            values |= kind.defaults(inputs) if isinstance(kind, Adjustment) else {}
            working = kind.working_keys(inputs)
            for quantity, rows in kind.idle(kind.read(inputs)).items():
                keys = {key for key, name in kind.columns(inputs) if name == quantity}
                names = (column(kind.table, key, quantity) for key in working if key in keys)
                values |= dict(zip(names, rows, strict=True))
        sources = source_table(case, circuit)
        for key, node in sources["node"][sources["controllable"]].items():
            values[column(key[0], key[1], "vm_pu")] = circuit.held_vm_pu[node]
    return pd.DataFrame(values, case.times, dtype=float).drop(columns=controlled_columns(case))
