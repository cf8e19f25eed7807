"""The verdict of pandapower's AC power flow on a schedule."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.limits import voltage_limits
from ieng.case.schedule import conform
from ieng.case.series import export_price, import_price
from ieng.devices.tap.replay import check as check_tap
from ieng.devices.tap.spec import moving_taps
from ieng.grids.power.circuit import Circuit
from ieng.grids.power.prepare import PreparedNet, prepare_power_net
from ieng.grids.power.slacks import slack_table
from ieng.grids.power.sources import source_table
from ieng.physics.devices import check_devices
from ieng.physics.power.controllers import with_controlled_taps
from ieng.physics.power.demand import check_demand
from ieng.physics.power.figures import PowerFigures
from ieng.physics.power.flow import Flows, run_flows
from ieng.physics.power.loading import check_angles, check_loadings
from ieng.physics.power.lost_load import check_lost_load
from ieng.physics.power.setpoints import SetPoints, set_points
from ieng.physics.power.sources import check_sources, require_one_voltage
from ieng.physics.stated_limits import check_stated_limits
from ieng.verdict import Validation, Violation, charge, check_limits, findings, merge, state_columns

VOLTAGE_TOLERANCE_PU = 1e-5
EXCHANGE_TOLERANCE_MW = 1e-3


def replay_power(case: Case, schedule: pd.DataFrame) -> Validation:
    """Run `runpp` at each step, and judge its results and the power side's set points.

    A step that does not converge is a violation. Its state is NaN, and so is the cost. A schedule
    with a blank or an unknown column is an `InputError`.
    """
    prepared = prepare_power_net(case)
    schedule = with_controlled_taps(case, prepared, conform(case, schedule))
    require_one_voltage(case, prepared.circuit, schedule)
    points = set_points(case, prepared, schedule)
    flows = run_flows(prepared.net, points, case.times)
    return merge(
        _check_voltages(case, prepared.circuit, flows),
        check_loadings(case, prepared.circuit, flows),
        _check_exchange(case, prepared.circuit, points, flows),
        check_sources(case, prepared.circuit, flows),
        check_angles(case, prepared.circuit, flows),
        check_devices(CaseInputs(case, prepared.circuit.bus_node.index), schedule, "power"),
        *_check_taps(case, prepared, schedule, flows),
        check_demand(case, prepared.circuit),
        check_lost_load(case, schedule),
        _check_convergence(case, flows),
        check_stated_limits(case, "power", PowerFigures(case, prepared.circuit, points, flows)),
    )


def _check_taps(
    case: Case, prepared: PreparedNet, schedule: pd.DataFrame, flows: Flows
) -> Iterator[Validation]:
    """A controller sees the taps of higher levels where the step before has left them."""
    taps = moving_taps(CaseInputs(case))

    @cache
    def seen_at(level: float) -> Flows:
        waiting = {
            tap.column: schedule[tap.column].shift(fill_value=tap.start)
            for tap in taps
            if tap.control and tap.control.level > level and tap.moves(schedule)
        }
        if not waiting:
            return flows
        points = set_points(case, prepared, schedule.assign(**waiting))
        return run_flows(prepared.net, points, case.times)

    for tap in taps:
        seen = seen_at(tap.control.level) if tap.control else flows
        yield from check_tap(tap, schedule, seen.results["bus", "vm_pu"])


def _check_convergence(case: Case, flows: Flows) -> Validation:
    return Validation(
        tuple(
            Violation("power network", "converged", step, case.times[step], 0.0, 1.0)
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

    for _, slacks in slack_table(case, circuit).groupby("node"):
        p_mw = total(slacks[slacks["is_slack"]], "p_mw")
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
    return merge(*verdicts)
