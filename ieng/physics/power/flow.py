"""pandapower's AC power flow at every step of a day."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd

from ieng.arrays import Bools, Floats, Ints
from ieng.grids.power.circuit import WarmStart
from ieng.grids.power.prepare import MAX_ITERATIONS
from ieng.grids.power.quiet import quiet_pandapower
from ieng.grids.power.ratings import SWITCH_ELEMENTS
from ieng.physics.power.setpoints import SetPoints, drop_scaling
from ieng.physics.stacking import stacked, steps_per_call
from ieng.timing import with_progress

_RESULTS = {
    "bus": ("vm_pu", "va_degree"),
    "line": ("loading_percent", "i_from_ka", "i_to_ka"),
    "trafo": ("loading_percent", "i_hv_ka", "i_lv_ka"),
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
    size = steps_per_call(net, "bus", SWITCH_ELEMENTS, len(times)) if _steps_stay_apart(net) else 1
    with quiet_pandapower():
        single = _Islands(net, points, 1)
        several = _Islands(net, points, size) if size > 1 else single
        calls = range(0, len(times), size)
        for first in with_progress(calls, "Replaying the power flow, part %(number)d of %(count)d"):
            steps = np.arange(first, first + size).clip(max=len(times) - 1)
            if several.solve(steps, results):
                solved[steps] = True
            elif size > 1:  # one step that fails must not take the others with it
                for step in np.unique(steps):
                    solved[step] = single.solve(np.array([step]), results)
    return Flows(
        solved,
        {key: pd.DataFrame(rows, times, net[key[0]].index) for key, rows in results.items()},
    )


def _steps_stay_apart(net: pp.pandapowerNet) -> bool:
    """pandapower looks a tap's table up once for all that share it, and takes quadratic time to
    set up loads that depend on the voltage."""
    flags = [net[table].get("tap_dependency_table") for table in ("trafo", "trafo3w")]
    flags += [shares for _, shares in net.load.filter(like="const_").items()]
    return not any(each is not None and each.dropna().astype(bool).any() for each in flags)


class _Islands:
    """A net that holds some steps at a time."""

    def __init__(self, net: pp.pandapowerNet, points: SetPoints, size: int) -> None:
        self._net = stacked(net, size, "bus", SWITCH_ELEMENTS) if size > 1 else net
        self._points = {key: frame.to_numpy() for key, frame in points.items()}
        self._warm: WarmStart | None = None

    def solve(self, steps: Ints, results: dict[tuple[str, str], Floats]) -> bool:
        """Fills these steps' rows of `results`, if all of them converge."""
        net = self._net
        for (table, quantity), values in self._points.items():
            column = values[steps].ravel()
            # Only powers may change under a warm start. A tap or a voltage needs a new set-up.
            is_power = quantity.startswith(("p_", "q_"))
            if not is_power and not np.array_equal(net[table][quantity], column):
                self._warm = None
            net[table][quantity] = column
        if self._warm is None or not _solve_again(net, self._warm):
            self._warm = None
            if not _solve_afresh(net):
                return False
            if not net.user_pf_options.get("enforce_q_lims"):  # which leaves gens as PQ buses
                self._warm = WarmStart(net)
        for (table, quantity), values in results.items():
            if values.size:
                values[steps] = net[f"res_{table}"][quantity].to_numpy().reshape(len(steps), -1)
        return True


def _solve_again(net: pp.pandapowerNet, warm: WarmStart) -> bool:
    """Only injections differ from the last call, so its admittance matrix still holds."""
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
