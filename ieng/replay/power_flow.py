"""pandapower's AC power flow at every step of a day."""

import copy
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged

from ieng.arrays import Bools, Floats, Ints
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.series import PROFILED, element_values, elements
from ieng.columns import column, scheduled
from ieng.devices import KIND_OF, POWER_KINDS
from ieng.devices.given import Given, SetPoints
from ieng.devices.kind import Adjustment
from ieng.devices.tap.spec import moving_taps
from ieng.files.notices import quiet_libraries
from ieng.grids.power.circuit import WarmStart
from ieng.grids.power.prepare import MAX_ITERATIONS, PreparedNet
from ieng.grids.power.ratings import SWITCH_ELEMENTS
from ieng.messages import with_progress
from ieng.replay.devices import stacked, steps_per_call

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


_GIVEN = {
    **{table: PROFILED[table].quantities for table in ("load", "asymmetric_load", "gen")},
    "storage": ("p_mw", "q_mvar"),
}

_CONTROL_FAILURES = (pp.LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged)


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
    with quiet_libraries():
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


def set_points(case: Case, prepared: PreparedNet, schedule: pd.DataFrame) -> SetPoints:
    """`schedule` must conform to the case, and have a column for every tap that moves."""
    assert case.power is not None
    values = {
        (table, quantity): element_values(case, "power", table, quantity)
        for table, quantities in _GIVEN.items()
        for quantity in quantities
        if len(prepared.net[table])
    }
    for kind in (each for each in POWER_KINDS if each.in_net):
        columns = kind.columns(CaseInputs(case))
        for quantity in kind.set_points:
            if keys := [key for key, name in columns if name == quantity]:
                decided = scheduled(schedule, kind.table, keys, quantity)
                values[kind.table, quantity] = _with_the_rest(case, kind.table, quantity, decided)
    points = {
        (table, quantity): frame.reindex(columns=prepared.net[table].index, fill_value=0.0)
        for (table, quantity), frame in values.items()
        if len(prepared.net[table])
    }
    for table in {KIND_OF[kind].power_table for kind, _ in prepared.device_index}:
        for quantity in ("p_mw", "q_mvar"):
            idle = pd.DataFrame(0.0, case.times, prepared.net[table].index)
            points.setdefault((str(table), quantity), idle)
    for (table, name), row in prepared.device_index.items():
        kind = KIND_OF[table]
        for quantity in kind.set_points:
            points[str(kind.power_table), quantity][row] = schedule[column(table, name, quantity)]
    for kind in POWER_KINDS:
        if isinstance(kind, Adjustment) and kind.column_names(CaseInputs(case)):
            kind.module("replay").adjust(Given(kind, CaseInputs(case), schedule), points)
    return {key: frame.astype(float) for key, frame in points.items()}


def write_step(net: pandapowerNet, points: SetPoints, step: int) -> None:
    for (table, quantity), frame in points.items():
        net[table][quantity] = frame.to_numpy()[step].copy()


def drop_scaling(net: pandapowerNet, points: SetPoints) -> None:
    """Set points are actual values, which a scaling would change, or at 0 wipe out."""
    for table, _ in points:
        if "scaling" in net[table]:
            net[table]["scaling"] = 1.0


def _with_the_rest(case: Case, table: str, quantity: str, decided: pd.DataFrame) -> pd.DataFrame:
    """A row that has no column in the schedule stays as in the net."""
    rest = elements(case, "power", table).index.difference(decided.columns)
    if rest.empty:
        return decided
    return pd.concat([decided, element_values(case, "power", table, quantity)[rest]], axis=1)


def with_controlled_taps(case: Case, prepared: PreparedNet, schedule: pd.DataFrame) -> pd.DataFrame:
    """The conformed schedule, with a column for every tap that moves."""
    taps = [tap for tap in moving_taps(CaseInputs(case)) if tap.column not in schedule]
    if not taps:
        return schedule
    schedule = schedule.assign(**{tap.column: tap.start for tap in taps})
    net, points = copy.deepcopy(prepared.net), set_points(case, prepared, schedule)
    drop_scaling(net, points)
    running = [tap.control.controller for tap in taps if tap.control]
    net.controller["in_service"] = net.controller.index.isin(running)
    rows = [[tap.start for tap in taps]]
    with quiet_libraries():
        for step in range(len(schedule)):
            write_step(net, points, step)
            for tap, position in zip(taps, rows[-1], strict=True):
                net[tap.table].loc[tap.index, "tap_pos"] = position
            with suppress(*_CONTROL_FAILURES):  # the replay meets the same, and reports it
                pp.runpp(net, run_control=True, max_iteration=MAX_ITERATIONS, numba=False)
            rows.append([net[tap.table].at[tap.index, "tap_pos"] for tap in taps])
    schedule[[tap.column for tap in taps]] = rows[1:]
    return schedule
