"""A schedule and its state, regrouped as pandapower groups its results."""

import pandas as pd

from ieng.devices import KINDS
from ieng.devices.operating_rules import MODES
from ieng.grids.gas.quality import QUALITIES
from ieng.results.data import ResultData
from ieng.results.quantities import by_element

_WITHIN_STEPS = ("min_p_bar", "max_p_bar", "max_h2_percent", "h2_change_percent", "h2_arrival_h")
QUANTITIES = {
    "bus": ("vm_pu", "va_degree", "lam_p"),
    "line": ("loading_percent",),
    "trafo": ("loading_percent", "tap_pos"),
    "trafo3w": ("loading_percent", "tap_pos"),
    "switch": ("loading_percent",),
    **{kind.table: (*kind.set_points, *kind.states, *MODES * bool(kind.product)) for kind in KINDS},
    "load": ("p_mw", "q_mvar", "shed_mw"),
    "ext_grid": ("p_mw", "q_mvar", "vm_pu"),
    "gen": ("p_mw", "q_mvar", "vm_pu"),
    "junction": ("p_bar", *QUALITIES, *_WITHIN_STEPS, "lam_h2"),
    "pipe": ("mdot_kg_per_s",),
    "gas_ext_grid": ("p_mw",),
}


def res_table(result: ResultData, table: str) -> pd.DataFrame:
    """Time by (quantity, element). It has no column if there is no such element."""
    schedule = result.schedule.drop(columns=result.state.columns, errors="ignore")
    both = pd.concat(
        [schedule, result.state, result.marginal.reindex(schedule.index)], axis="columns"
    )
    parts = {quantity: by_element(both, table, quantity) for quantity in QUANTITIES[table]}
    return pd.concat(parts, axis="columns", names=["quantity", table])
