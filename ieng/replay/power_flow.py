"""pandapower's AC power flow at every step.

Steps that share their taps and voltage set points are solved as one batch, where that is quicker.
`runpp` solves the first of them, and confirms those with the extreme voltages and loadings. It also
solves every step that the batch leaves or gets wrong, several at a time as the islands of one net.
"""

import copy
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged, NetCalculationNotConverged

from ieng.arrays import Bools, Complexes, Floats, Ints
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.series import PROFILED, element_values, elements
from ieng.columns import column, scheduled
from ieng.devices import KIND_OF, POWER_KINDS
from ieng.devices.given import Given, SetPoints
from ieng.devices.kind import Adjustment
from ieng.devices.tap.spec import moving_taps
from ieng.files.networks.columns import copy_of_tables
from ieng.files.notices import quiet_libraries
from ieng.grids.power.circuit import Solved, run_again
from ieng.grids.power.prepare import MAX_ITERATIONS, PreparedNet
from ieng.grids.power.ratings import SWITCH_ELEMENTS, rated_switch_ka
from ieng.messages import with_progress
from ieng.replay.batch_flow import BatchFlow, Key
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
_AGREEMENT = (1e-7, 1e-6)  # relative and absolute, between a batch and runpp
# speed: a batch takes up to four calls of runpp, and so few buses times steps take only one.
_LEAST_BATCH, _FEW_ENTRIES = 4, 3000
_BATCH_ENTRIES = 40_000  # speed: buses times steps at a time, which stay in the processor's cache


_GIVEN = {
    **{table: PROFILED[table].quantities for table in ("load", "asymmetric_load", "gen")},
    "storage": ("p_mw", "q_mvar"),
}

_CONTROL_FAILURES = (pp.LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged)


@dataclass(frozen=True)
class Flows:
    solved: Bools  # [step]
    results: dict[Key, pd.DataFrame]  # (table, column) -> time x row; NaN if unsolved


def run_flows(
    net: pp.pandapowerNet,
    points: SetPoints,
    times: pd.Index,
    wanted: Mapping[str, Iterable[str]] | None = None,
) -> Flows:
    """A step that fails raises nothing. Only `runpp` gives columns that are `wanted` by table."""
    net = copy_of_tables(net)
    results = {
        (table, quantity): np.full((len(net[table]), len(times)), np.nan)
        for table, quantities in (wanted or _RESULTS).items()
        for quantity in quantities
        if wanted or table != "switch" or rated_switch_ka(net.switch).notna().any()
    }
    solved = np.zeros(len(times), dtype=bool)
    drop_scaling(net, points)
    can_stack = _steps_stay_apart(net)
    with quiet_libraries():
        single = _Islands(net, points, 1)
        if not wanted and BatchFlow.applies(net):
            least = max(_LEAST_BATCH, _FEW_ENTRIES // len(net.bus) if can_stack else 0)
            for steps in _alike_steps(points, len(times)):
                if len(steps) > least:
                    solved[steps] = single.solve_batch(steps, results)
        if len(left := np.flatnonzero(~solved)):
            size = steps_per_call(net, "bus", SWITCH_ELEMENTS, len(left)) if can_stack else 1
            several = _Islands(net, points, size) if size > 1 else single
            progress = "Replaying the power flow, part %(number)d of %(count)d"
            for first in with_progress(range(0, len(left), size), progress):
                steps = left[np.arange(first, first + size).clip(max=len(left) - 1)]
                if several.solve(steps, results):
                    solved[steps] = True
                elif size > 1:  # one step that fails must not take the others with it
                    for step in np.unique(steps):
                        solved[step] = single.solve(np.array([step]), results)
    for values in results.values():
        values[:, ~solved] = np.nan
    return Flows(
        solved,
        {key: pd.DataFrame(rows.T, times, net[key[0]].index) for key, rows in results.items()},
    )


def run_days(net: pp.pandapowerNet, days: list[SetPoints], times: pd.Index) -> list[Flows]:
    """As one long horizon."""
    if len(days) == 1:
        return [run_flows(net, days[0], times)]
    points = {key: pd.DataFrame(np.vstack([day[key] for day in days])) for key in days[0]}
    flows = run_flows(net, points, pd.RangeIndex(len(days) * len(times)))
    return [
        Flows(
            flows.solved[steps],
            {
                key: pd.DataFrame(each.to_numpy()[steps], times, each.columns)
                for key, each in flows.results.items()
            },
        )
        for steps in (slice(at * len(times), (at + 1) * len(times)) for at in range(len(days)))
    ]


def _is_power(quantity: str) -> bool:
    """Only powers may change on one set-up. A tap or a voltage needs a new one."""
    return quantity.startswith(("p_", "q_"))


def _alike_steps(points: SetPoints, count: int) -> list[Ints]:
    settings = [frame.to_numpy() for (_, name), frame in points.items() if not _is_power(name)]
    if not settings:
        return [np.arange(count)]
    _, group = np.unique(np.nan_to_num(np.hstack(settings)), axis=0, return_inverse=True)
    return [np.flatnonzero(group == each) for each in range(group.max() + 1)]


def _steps_stay_apart(net: pp.pandapowerNet) -> bool:
    """pandapower looks a tap's table up once for all that share it, and takes quadratic time to
    set up loads that depend on the voltage."""
    flags = [net[table].get("tap_dependency_table") for table in ("trafo", "trafo3w")]
    flags += [shares for _, shares in net.load.filter(like="const_").items()]
    return not any(each is not None and each.dropna().astype(bool).any() for each in flags)


class _Islands:
    """A net that holds some steps at a time. `results` are [row, step]."""

    def __init__(self, net: pp.pandapowerNet, points: SetPoints, size: int) -> None:
        self._net = stacked(net, size, "bus", SWITCH_ELEMENTS) if size > 1 else net
        self._points = {key: frame.to_numpy() for key, frame in points.items()}
        self._is_set_up = False

    def solve(
        self, steps: Ints, results: dict[Key, Floats], start: Complexes | None = None
    ) -> bool:
        """Fills these steps of `results`, if all of them converge."""
        net = self._net
        for (table, quantity), values in self._points.items():
            column = values[steps].ravel()
            self._is_set_up &= _is_power(quantity) or np.array_equal(net[table][quantity], column)
            net[table][quantity] = column
        if not (self._is_set_up and _solve_again(net, start)):
            self._is_set_up = False
            if not _solve_afresh(net):
                return False
            self._is_set_up = not net.user_pf_options.get("enforce_q_lims")  # it makes gens PQ
        for (table, quantity), values in results.items():
            if values.size:
                found = net[f"res_{table}"][quantity].to_numpy()
                values[:, steps] = found.reshape(len(steps), -1).T
        return True

    def solve_batch(self, steps: Ints, results: dict[Key, Floats]) -> Bools:
        """Which of these alike steps are solved. None is, if `runpp` disagrees in any."""
        none = np.zeros(len(steps), bool)
        if not self.solve(steps[:1], results) or (batch := self._batch()) is None:
            return none
        for values in results.values():  # for the rows that are dead
            values[:, steps] = values[:, steps[:1]]
        voltages, size = [], max(_BATCH_ENTRIES // len(self._net.bus), 1)
        for first in range(0, len(steps), size):
            part = steps[first : first + size]
            changes = {key: (each[part] - each[steps[0]]).T for key, each in self._points.items()}
            voltages.append(batch.solve(demand := batch.demand(changes, len(part))))
            for key, rows, values in batch.results(voltages[-1], demand, results):
                results[key][np.ix_(rows, part)] = values
        voltage = np.hstack(voltages)
        is_solved = ~np.isnan(voltage[0])
        converged = np.flatnonzero(is_solved)
        for at in _deciding(results, steps[converged]) if len(converged) else ():
            step, start = steps[converged[[at]]], voltage[:, converged[at]]
            own = {key: values[:, step] for key, values in results.items()}
            is_confirmed = self.solve(step, results, start) and all(
                np.allclose(values, results[key][:, step], *_AGREEMENT, equal_nan=True)
                for key, values in own.items()
            )
            if not is_confirmed:
                return none
        return is_solved

    def _batch(self) -> BatchFlow | None:
        with suppress(RuntimeError):
            if (solved := Solved.of(self._net)) and len(solved.free):
                batch = BatchFlow(self._net, solved)
                return None if batch.shares_a_slack else batch
        return None


def _deciding(results: dict[Key, Floats], steps: Ints) -> set[int]:
    """The positions of the steps with the lowest and highest voltage, and the highest loading."""
    vm_pu = results["bus", "vm_pu"][:, steps]
    loading = np.vstack(
        [results[table, "loading_percent"][:, steps] for table in ("line", "trafo")]
    )
    return {
        int(each.max(axis=0, initial=-np.inf, where=np.isfinite(each)).argmax())
        for each in (vm_pu, -vm_pu, loading)
    }


def _solve_again(net: pp.pandapowerNet, start: Complexes | None) -> bool:
    try:
        run_again(net, start)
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
    for kind in (each for each in POWER_KINDS if each.power_table and not each.in_net):
        for name, quantity in kind.columns(CaseInputs(case)):
            decided = kind.table_sign(quantity) * schedule[column(kind.table, name, quantity)]
            points[str(kind.power_table), quantity][prepared.device_index[kind.table, name]] = (
                decided
            )
    for kind in POWER_KINDS:
        if isinstance(kind, Adjustment) and kind.column_names(CaseInputs(case)):
            kind.module("replay").adjust(Given(kind, CaseInputs(case), schedule), points)
    return {key: frame.astype(float, copy=False) for key, frame in points.items()}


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
