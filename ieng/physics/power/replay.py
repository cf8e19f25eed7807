"""The verdict of pandapower's AC power flow on a schedule."""

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.limits import loading_limits, voltage_limits
from ieng.case.schedule import conform
from ieng.case.series import export_price, import_price
from ieng.grids.power.circuit import Circuit
from ieng.grids.power.prepare import prepare_power_net
from ieng.grids.power.ratings import (
    rated_line_ka,
    rated_switch_ka,
    switch_loading_limit,
    switched_side,
)
from ieng.grids.power.slacks import slack_table
from ieng.physics.power.devices import check_power_devices
from ieng.physics.power.flow import Flows, run_flows
from ieng.physics.power.setpoints import set_points
from ieng.verdict import Validation, Violation, check_limits, merge, state_columns

VOLTAGE_TOLERANCE_PU = 1e-5
LOADING_TOLERANCE_PERCENT = 0.05
EXCHANGE_TOLERANCE_MW = 1e-3


def replay_power(case: Case, schedule: pd.DataFrame) -> Validation:
    """Run `runpp` at each step, and judge its results and the power side's set points.

    A step that does not converge is a violation. Its state is NaN, and so is the cost. A schedule
    with a blank or an unknown column is an `InputError`.
    """
    prepared = prepare_power_net(case)
    schedule = conform(case, schedule)
    points = set_points(case, prepared, schedule)
    flows = run_flows(prepared.net, points, case.times)
    return merge(
        _check_voltages(case, prepared.circuit, flows),
        _check_loadings(case, flows),
        _check_exchange(case, prepared.circuit, flows),
        check_power_devices(case, prepared.circuit, schedule),
        _check_convergence(case, flows),
    )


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
    return merge(
        check_limits(
            "bus",
            "vm_pu",
            vm_pu,
            lower=limits["min_vm_pu"],
            upper=limits["max_vm_pu"],
            tolerance=VOLTAGE_TOLERANCE_PU,
            binding=~limits.index.isin(held),  # no schedule moves a held voltage
        ),
        Validation(state=state_columns("bus", "vm_pu", vm_pu)),
        Validation(state=state_columns("bus", "va_degree", va_degree)),
    )


def _check_loadings(case: Case, flows: Flows) -> Validation:
    assert case.power is not None
    verdicts = []
    for table in ("line", "trafo", "trafo3w", "switch"):
        if case.power[table].empty:
            continue
        loading = _loading_percent(case, flows, table)
        limit = switch_loading_limit(case) if table == "switch" else loading_limits(case, table)
        verdicts += [
            check_limits(
                table, "loading_percent", loading, upper=limit, tolerance=LOADING_TOLERANCE_PERCENT
            ),
            Validation(state=state_columns(table, "loading_percent", loading)),
        ]
    return merge(*verdicts)


def _loading_percent(case: Case, flows: Flows, table: str) -> pd.DataFrame:
    net = case.power
    assert net is not None
    if table == "line":  # pandapower calls a line without a rating infinitely loaded
        return flows.results[table, "loading_percent"] * np.sign(rated_line_ka(net.line).to_numpy())
    if table != "switch":
        return flows.results[table, "loading_percent"]
    rating = rated_switch_ka(net.switch).dropna()
    switches = net.switch.loc[rating.index]
    i_ka = flows.results["switch", "i_ka"][rating.index].copy()
    for switch in switches[switches["et"] == "t3"].itertuples():  # left blank by pandapower
        side = switched_side(net.trafo3w.loc[switch.element], switch.bus)
        i_ka[switch.Index] = flows.results["trafo3w", f"i_{side}_ka"][switch.element]
    return i_ka / rating * 100


def _check_exchange(case: Case, circuit: Circuit, flows: Flows) -> Validation:
    """Slacks at one node are one connection: their powers and their limits add up."""
    verdicts = [
        Validation(state=state_columns(table, quantity, flows.results[table, quantity]))
        for table in ("ext_grid", "gen")
        for quantity in ("p_mw", "q_mvar")
    ]
    buying, selling = import_price(case), export_price(case)

    def total(rows: pd.DataFrame, quantity: str) -> Floats:
        members = zip(rows["table"], rows["index"], strict=True)
        return np.sum([flows.results[table, quantity][index] for table, index in members], axis=0)

    for _, slacks in slack_table(case, circuit).groupby("node"):
        p_mw = total(slacks[slacks["is_slack"]], "p_mw")
        cost = (buying @ np.maximum(p_mw, 0) - selling @ np.maximum(-p_mw, 0)) * case.step_h
        verdicts.append(Validation(cost={"power": cost}))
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
            verdicts.append(
                check_limits(
                    slacks["table"].iloc[0],
                    quantity,
                    pd.DataFrame({slacks["index"].iloc[0]: values}, case.times),
                    lower=lower,
                    upper=upper,
                    tolerance=EXCHANGE_TOLERANCE_MW,
                )
            )
    return merge(*verdicts)
