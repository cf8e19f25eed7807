"""pandapower's AC power flow at every step of a day."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd

from ieng.arrays import Bools
from ieng.grids.power.circuit import WarmStart
from ieng.grids.power.prepare import MAX_ITERATIONS
from ieng.grids.power.quiet import quiet_pandapower
from ieng.physics.power.setpoints import SetPoints, drop_scaling, write_step

_RESULTS = {
    "bus": ("vm_pu", "va_degree"),
    "line": ("loading_percent",),
    "trafo": ("loading_percent",),
    "trafo3w": ("i_hv_ka", "i_mv_ka", "i_lv_ka"),
    "impedance": ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"),
    "switch": ("i_ka",),
    "ext_grid": ("p_mw", "q_mvar"),
    "gen": ("p_mw", "q_mvar"),
}
_FAILURES = (pp.LoadflowNotConverged, FloatingPointError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Flows:
    solved: Bools  # [step]
    results: dict[tuple[str, str], pd.DataFrame]  # (table, column) -> time x row; NaN if unsolved


def run_flows(net: pp.pandapowerNet, points: SetPoints, times: pd.Index) -> Flows:
    """Solve every step on `net`, which is changed. A step that fails raises nothing."""
    results = {
        (table, quantity): np.full((len(times), len(net[table])), np.nan)
        for table, quantities in _RESULTS.items()
        for quantity in quantities
    }
    solved = np.zeros(len(times), dtype=bool)
    drop_scaling(net, points)
    warm: WarmStart | None = None
    with quiet_pandapower():
        for step in range(len(times)):
            write_step(net, points, step)
            if warm is None or not _solve_again(net, warm):
                warm = WarmStart(net) if _solve_afresh(net) else None
            solved[step] = warm is not None
            for (table, quantity), values in results.items():
                if solved[step] and values.size:
                    values[step] = net[f"res_{table}"][quantity].to_numpy()
    return Flows(
        solved,
        {key: pd.DataFrame(rows, times, net[key[0]].index) for key, rows in results.items()},
    )


def _solve_again(net: pp.pandapowerNet, warm: WarmStart) -> bool:
    """Only injections differ from the last step, so its admittance matrix still holds."""
    warm.update()
    try:
        pp.runpp(net, recycle=warm.RECYCLE, numba=False, lightsim2grid=False)
    except _FAILURES:
        return False
    return True


def _solve_afresh(net: pp.pandapowerNet) -> bool:
    """The usual DC start fails on some nets that solve from a flat one."""
    for start in ("auto", "flat"):
        try:
            pp.runpp(
                net, init=start, max_iteration=MAX_ITERATIONS, numba=False, lightsim2grid=False
            )
        except _FAILURES:
            continue
        return True
    return False
