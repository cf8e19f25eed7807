"""The verdict of pandapower's AC power flow on a schedule."""

from collections.abc import Sequence

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import calc_distance_to_bus

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs, voltage_limits
from ieng.case.series import export_price, import_price
from ieng.columns import numbers
from ieng.devices.given import SetPoints
from ieng.devices.tap.spec import TapChanger, moving_taps, spare_taps
from ieng.devices.tariff.replay import tariff_charges
from ieng.files.notices import quiet_libraries
from ieng.grids.power.circuit import Circuit
from ieng.grids.power.prepare import PreparedNet, prepare_power_net, shared_preparation
from ieng.grids.power.sources import slack_table, source_table
from ieng.replay.devices import check_devices, check_stated_limits
from ieng.replay.power_flow import (
    Flows,
    drop_scaling,
    run_days,
    run_flows,
    set_points,
    with_controlled_taps,
    write_step,
)
from ieng.replay.power_limits import (
    PowerFigures,
    check_angles,
    check_demand,
    check_loadings,
    check_sources,
    require_one_voltage,
)
from ieng.steps import time_of
from ieng.verdict import (
    Validation,
    Violation,
    charge,
    check_limits,
    findings,
    merge,
    state_columns,
)
from ieng.workers import spread

VOLTAGE_TOLERANCE_PU = 1e-5
EXCHANGE_TOLERANCE_MW = 1e-3

_JOINT_ENTRIES = 100_000  # speed: buses times steps, beyond which setting a net up hardly counts
_TRIED_TAPS = 2  # the nearest ones, since each position takes a power flow
_HELPFUL = 0.9  # of the excess before, summed over the buses


def replay_power(case: Case, schedule: pd.DataFrame) -> Validation:
    """Run `runpp` at each step, and judge its results and the power side's set points.

    A step that does not converge is a violation. Its state is NaN, and so is the cost. The
    schedule must be as `conform` gives it.
    """
    return replay_powers([(case, schedule)])[0]


def replay_powers(replays: Sequence[tuple[Case, pd.DataFrame]]) -> list[Validation]:
    """Of several outcomes of one case, each with its schedule. Their flows are solved together."""
    if not replays:
        return []
    size = max(
        _JOINT_ENTRIES // (len(shared_preparation(replays[0][0]).net.bus) * len(replays[0][1])), 1
    )
    parts = [replays[first : first + size] for first in range(0, len(replays), size)]
    return [verdict for verdicts in spread(_replay_together, parts) for verdict in verdicts]


def _replay_together(replays: Sequence[tuple[Case, pd.DataFrame]]) -> list[Validation]:
    prepared, days = shared_preparation(replays[0][0]), []
    for case, given in replays:
        schedule = with_controlled_taps(case, prepared, given)
        require_one_voltage(case, prepared.circuit, schedule)
        days.append((case, schedule, set_points(case, prepared, schedule)))
    flows = run_days(prepared.net, [points for *_, points in days], replays[0][0].times)
    return [_judge(prepared, *day, own) for day, own in zip(days, flows, strict=True)]


def _judge(
    prepared: PreparedNet, case: Case, schedule: pd.DataFrame, points: SetPoints, flows: Flows
) -> Validation:
    inputs = CaseInputs(case, prepared.circuit.bus_node.index)

    def voltages(other: pd.DataFrame) -> pd.DataFrame:
        own = (
            flows
            if other is schedule
            else run_flows(prepared.net, set_points(case, prepared, other), case.times)
        )
        return own.results["bus", "vm_pu"]

    return merge(
        _check_voltages(case, prepared.circuit, flows),
        check_loadings(case, prepared.circuit, flows),
        _check_exchange(case, prepared.circuit, points, flows),
        check_sources(case, prepared.circuit, flows),
        check_angles(case, prepared.circuit, flows),
        check_devices(inputs, schedule, "power", voltages),
        check_demand(case, prepared.circuit),
        _check_convergence(case, flows),
        check_stated_limits(case, "power", PowerFigures(case, prepared.circuit, points, flows)),
    )


def _check_convergence(case: Case, flows: Flows) -> Validation:
    return Validation(
        tuple(
            Violation("power network", "converged", step, time_of(case.times, step), 0.0, 1.0)
            for step in np.flatnonzero(~flows.solved).tolist()
        )
    )


def _check_voltages(case: Case, circuit: Circuit, flows: Flows) -> Validation:
    limits = voltage_limits(case)
    vm_pu, va_degree = (flows.results["bus", name][limits.index] for name in ("vm_pu", "va_degree"))
    held = circuit.bus_node.index[~np.isnan(circuit.held_vm_pu[circuit.bus_node.to_numpy()])]
    sources = source_table(case, circuit).groupby("node")["controllable"].all()
    held = held[~circuit.bus_node[held].isin(sources.index[sources])]
    blank = vm_pu.isna() & flows.solved[:, None] & limits.index.isin(circuit.bus_node.index)
    return merge(
        Validation(tuple(findings("bus", "vm_pu", vm_pu, limits["min_vm_pu"], where=blank))),
        check_limits(
            "bus",
            "vm_pu",
            vm_pu,
            lower=limits["min_vm_pu"],
            upper=limits["max_vm_pu"],
            tolerance=VOLTAGE_TOLERANCE_PU,
            binding=~limits.index.isin(held),  # no schedule moves a given set point
        ),
        Validation(state=state_columns("bus", "vm_pu", vm_pu)),
        Validation(state=state_columns("bus", "va_degree", va_degree)),
    )


def _check_exchange(case: Case, circuit: Circuit, points: SetPoints, flows: Flows) -> Validation:
    """Slacks at one node are one connection: their powers and their limits add up."""
    verdicts = [
        Validation(state=state_columns(table, quantity, flows.results[table, quantity]))
        for table in ("ext_grid", "gen")
        for quantity in ("p_mw", "q_mvar")
    ]
    buying, selling = import_price(case), export_price(case)
    powers = [frame for (_, quantity), frame in points.items() if quantity == "p_mw"]
    size_mw = np.max(sum(frame.abs().to_numpy().sum(axis=1) for frame in powers))

    def total(rows: pd.DataFrame, quantity: str) -> Floats:
        members = zip(rows["table"], rows["index"], strict=True)
        return np.sum([flows.results[table, quantity][index] for table, index in members], axis=0)

    bought_mw = np.zeros(len(case.times))
    for _, slacks in slack_table(case, circuit).groupby("node"):
        p_mw = total(slacks[slacks["is_slack"]], "p_mw")
        bought_mw += np.maximum(p_mw, 0)
        cost = (buying @ np.maximum(p_mw, 0) - selling @ np.maximum(-p_mw, 0)) * case.step_h
        verdicts.append(charge("power", "grid_cost", float(cost)))
        for quantity, values, lower, upper in (
            ("import_mw", p_mw, -np.inf, slacks["max_import_mw"].sum()),
            ("export_mw", -p_mw, -np.inf, slacks["max_export_mw"].sum()),
            (
                "import_mvar",
                total(slacks, "q_mvar"),
                slacks["min_q_mvar"].sum(),
                slacks["max_q_mvar"].sum(),
            ),
        ):
            table = slacks["table"].iloc[0]
            frame = pd.DataFrame({slacks["index"].iloc[0]: values}, case.times)
            blank = frame.isna() & flows.solved[:, None]
            verdicts += [
                Validation(tuple(findings(table, quantity, frame, upper, where=blank))),
                check_limits(
                    table,
                    quantity,
                    frame,
                    lower=lower,
                    upper=upper,
                    tolerance=EXCHANGE_TOLERANCE_MW,
                    size=size_mw,
                ),
            ]
    return merge(*verdicts, tariff_charges(CaseInputs(case), "power", bought_mw))


def tap_hint(case: Case, schedule: pd.DataFrame, violations: Sequence[Violation]) -> str:
    """A further paragraph for a diagnosis, or nothing."""
    inputs, found = CaseInputs(case), [each for each in violations if each.quantity == "vm_pu"]
    limited = [tap.entry for tap in moving_taps(inputs) if tap.entry and not tap.control]
    entries = spare_taps(inputs) + [each for each in limited if each.max_moves is not None]
    if not (found and entries):
        return ""
    worst = max(found, key=lambda each: np.nan_to_num(abs(each.value - each.limit)))
    bus, prepared = int(worst.element.split()[1]), prepare_power_net(case)
    net, points = prepared.net, set_points(case, prepared, schedule)
    drop_scaling(net, points)
    write_step(net, points, worst.step or 0)
    distance = calc_distance_to_bus(net, bus, weight=None)

    def away(entry: TapChanger) -> float:
        table, index = entry.key
        return distance.get(net[table].at[index, "lv_bus"], np.inf)

    for entry in sorted(entries, key=away)[:_TRIED_TAPS]:
        if better := _better_position(net, voltage_limits(case), *entry.key, bus):
            table, index = entry.key
            remedy = (
                f"Schedule it with a [[power.tap_changer]] that has {table} = {index}."
                if entry.max_moves is None
                else "Raise its max_moves."
            )
            return (
                f"\n- A tap would help: with {table} {index} at tap_pos {better[0]}, "
                f"{worst.element} has {better[1]:.4f} pu in step {worst.step}.\n  {remedy}"
            )
    return ""


def _better_position(
    net: pp.pandapowerNet, limits: pd.DataFrame, table: str, index: int, bus: int
) -> tuple[int, float] | None:
    """Where the buses pass their limits least, and the voltage of `bus` there."""
    rows = net[table]
    start = int(numbers(rows, "tap_pos").fillna(rows["tap_neutral"])[index])

    def tried(position: int) -> tuple[float, int, float]:
        rows.loc[index, "tap_pos"] = position
        try:
            with quiet_libraries():
                pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            return np.inf, position, np.nan
        vm_pu = net.res_bus["vm_pu"][limits.index]
        excess = (vm_pu - vm_pu.clip(limits["min_vm_pu"], limits["max_vm_pu"])).abs().sum()
        return excess, position, vm_pu[bus]

    best = before = tried(start)
    for move in (-1, 1):
        while best[0] and rows.at[index, "tap_min"] <= best[1] + move <= rows.at[index, "tap_max"]:
            if (further := tried(best[1] + move))[0] >= best[0]:
                break
            best = further
    rows.loc[index, "tap_pos"] = start
    return best[1:] if best[0] < _HELPFUL * before[0] else None
