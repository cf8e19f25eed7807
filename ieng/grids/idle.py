"""The schedule that needs no solver."""

import pandas as pd

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.schedule import columns
from ieng.columns import column
from ieng.devices import POWER_KINDS
from ieng.grids.power.prepare import prepare_power_net


def idle_schedule(case: Case) -> pd.DataFrame:
    """No trade, idle stores, and all the generation that is available."""
    values = dict.fromkeys(columns(case), 0.0)
    if case.power is not None:
        inputs = CaseInputs(case, prepare_power_net(case).circuit.bus_node.index)
        for kind in POWER_KINDS:
            for quantity, rows in kind.idle(kind.read(inputs)).items():
                names = (column(kind.table, key, quantity) for key in kind.working_keys(inputs))
                values |= dict(zip(names, rows, strict=True))
    return pd.DataFrame(values, index=case.times, dtype=float)
