"""What it costs to charge or discharge a battery."""

from typing import Any

import numpy as np
import pandas as pd

WEAR_KEYS = ("wear_cost_per_mwh", "investment_per_mwh", "investment_per_mw", "cycle_life")


def lfp_cycle_life(depth: Any) -> Any:
    """Full cycles that a lithium iron phosphate cell lasts at a depth of discharge in (0, 1]."""
    return 28270 * np.exp(-2.401 * depth) + 2.214 * np.exp(5.901 * depth)


def wear_per_mwh(stated: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    """As given, or the investment spread over all the energy of a lifetime's cycles.

    This is the paper's (13). Wear is due on charging and on discharging, so one cycle counts
    its usable energy twice.
    """
    usable_mwh = (table.max_e_mwh - table.min_e_mwh).where(lambda mwh: mwh > 0)
    rating_mw = np.maximum(table.max_charge_mw, table.max_discharge_mw)
    investment = stated.investment_per_mwh.fillna(0.0) * table.max_e_mwh
    investment += stated.investment_per_mw.fillna(0.0) * rating_mw
    cycles = stated.cycle_life.fillna(lfp_cycle_life(usable_mwh / table.max_e_mwh))
    return stated.wear_cost_per_mwh.fillna(investment / (2 * cycles * usable_mwh)).fillna(0.0)
