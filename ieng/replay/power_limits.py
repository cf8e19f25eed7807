"""What the power flow is judged by: loading, the sources' ranges, and demand that is cut off."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs, angle_limits, is_loaded_by_power, loading_limits
from ieng.case.series import PROFILED, controllable, element_values, elements
from ieng.columns import column, in_service, numbers
from ieng.devices.given import SetPoints
from ieng.devices.opf_data import capability_curves, costs_of
from ieng.grids.power.circuit import Circuit
from ieng.grids.power.ratings import (
    PLACEHOLDER_KA,
    SWITCHED_TABLES,
    derating,
    line_kv,
    rated_line_ka,
    rated_switch_ka,
    switch_loading_limit,
    switched_side,
)
from ieng.grids.power.sources import SOURCES, source_table
from ieng.messages import listing, moment, raise_problems
from ieng.replay.devices import unsupplied
from ieng.replay.power_flow import Flows
from ieng.verdict import Validation, charge, check_limits, findings, merge, state_columns

LOADING_TOLERANCE_PERCENT = 0.05
ANGLE_TOLERANCE_DEGREE = 1e-3

REACTIVE_TOLERANCE_MVAR = 1e-3
_SAME_PU = 1e-9
_COST_ITEMS = {"ext_grid": "grid_cost", "gen": "generation_cost"}


def check_loadings(case: Case, circuit: Circuit, flows: Flows) -> Validation:
    assert case.power is not None
    verdicts = []
    for table in ("line", "trafo", "trafo3w", "switch"):
        if case.power[table].empty:
            continue
        loading = _loading_percent(case.power, flows, table)
        if table != "switch" and is_loaded_by_power(case):
            loading = _power_loading(case.power, flows, table).where(loading.notna())
        limit = switch_loading_limit(case) if table == "switch" else loading_limits(case, table)
        blank = loading.columns[loading[flows.solved].isna().any()]
        if len(blank) and len(blank := blank[blank.isin(_limited(case.power, circuit, table))]):
            missing = loading.isna() & flows.solved[:, None] & loading.columns.isin(blank)
            found = findings(table, "loading_percent", loading, limit, where=missing)
            verdicts.append(Validation(tuple(found)))
        verdicts += [
            check_limits(
                table, "loading_percent", loading, upper=limit, tolerance=LOADING_TOLERANCE_PERCENT
            ),
            Validation(state=state_columns(table, "loading_percent", loading)),
        ]
    return merge(*verdicts)


def check_angles(case: Case, circuit: Circuit, flows: Flows) -> Validation:
    """The angle across each line and transformer that is closed at both ends."""
    assert case.power is not None
    closed = np.isin([circuit.from_node, circuit.to_node], circuit.bus_node).all(axis=0)
    verdicts = []
    for table, ends in (("line", ("from_bus", "to_bus")), ("trafo", ("hv_bus", "lv_bus"))):
        if not np.isfinite((limits := angle_limits(case, table)).to_numpy()).any():
            continue
        index = circuit.elements["index"][closed & (circuit.elements["table"] == table)]
        limits = limits[np.isfinite(limits).any(axis="columns") & limits.index.isin(index)]
        rows, va_degree = case.power[table].loc[limits.index], flows.results["bus", "va_degree"]
        start, end = (va_degree[rows[bus]].to_numpy() for bus in ends)
        across = pd.DataFrame((start - end + 180) % 360 - 180, case.times, rows.index)
        lower, upper = limits.to_numpy().T
        verdicts.append(
            check_limits(
                table,
                "va_diff_degree",
                across,
                lower=lower,
                upper=upper,
                tolerance=ANGLE_TOLERANCE_DEGREE,
            )
        )
    return merge(*verdicts)


def _power_loading(net: pandapowerNet, flows: Flows, table: str) -> pd.DataFrame:
    """The apparent power at the fullest end, in percent of that end's rating in MVA."""
    rows = net[table]
    if table == "line":
        rated = dict.fromkeys(("from", "to"), np.sqrt(3) * line_kv(net) * rated_line_ka(rows))
    elif table == "trafo":
        rated = dict.fromkeys(("hv", "lv"), rows["sn_mva"] * rows["parallel"] * derating(rows))
    else:
        rated = {side: rows[f"sn_{side}_mva"] for side in ("hv", "mv", "lv")}
    kv = flows.results["bus", "vm_pu"] * net.bus["vn_kv"]
    shares = (
        np.sqrt(3) * flows.results[table, f"i_{end}_ka"] * kv[rows[f"{end}_bus"]].to_numpy() / mva
        for end, mva in rated.items()
    )
    return 100 * reduce(np.fmax, shares).astype(float)


def _loading_percent(net: pandapowerNet, flows: Flows, table: str) -> pd.DataFrame:
    if table == "switch":
        return _switch_loading(net, flows)
    if table == "trafo3w":
        return _worst_winding(net.trafo3w, flows)
    loading = flows.results[table, "loading_percent"]
    if table == "line":  # pandapower calls a line without a rating infinitely loaded
        return loading * np.where(rated_line_ka(net.line).isna(), np.nan, 1.0)
    return loading


def _worst_winding(trafo3w: pd.DataFrame, flows: Flows) -> pd.DataFrame:
    """pandapower leaves the loading blank once one winding is dead, whatever the others carry."""
    hv, mv, lv = (
        flows.results["trafo3w", f"i_{side}_ka"]
        * (100 * np.sqrt(3) * trafo3w[f"vn_{side}_kv"] / trafo3w[f"sn_{side}_mva"]).astype(float)
        for side in ("hv", "mv", "lv")
    )
    return np.fmax(hv, np.fmax(mv, lv))


def _switch_loading(net: pandapowerNet, flows: Flows) -> pd.DataFrame:
    rating = rated_switch_ka(net.switch).dropna()
    if rating.empty:
        return flows.results["bus", "vm_pu"][[]]
    switches = net.switch.loc[rating.index]
    i_ka = flows.results["switch", "i_ka"][rating.index].copy()
    for switch in switches[switches["et"] == "t3"].itertuples():  # left blank by pandapower
        side = switched_side(net.trafo3w.loc[switch.element], switch.bus)
        i_ka[switch.Index] = flows.results["trafo3w", f"i_{side}_ka"][switch.element]
    return i_ka / rating * 100


def _limited(net: pandapowerNet, circuit: Circuit, table: str) -> pd.Index:
    """The elements that state a limit and can carry current."""
    rows = net[table]
    if table == "switch":
        live = rows["et"] == "b"
        live &= rows["element"].isin(circuit.bus_node.index)
        for kind, branches in SWITCHED_TABLES.items():
            live |= (rows["et"] == kind) & rows["element"].isin(_live(circuit, branches))
        live &= rows["bus"].isin(circuit.bus_node.index)
        return rows.index[live & (rated_switch_ka(rows) < PLACEHOLDER_KA)]
    if table == "line":
        rows = rows[rated_line_ka(rows) < PLACEHOLDER_KA]
    return rows.index.intersection(_live(circuit, table))


def _live(circuit: Circuit, table: str) -> pd.Index:
    return pd.Index(circuit.elements.loc[circuit.elements["table"] == table, "index"].unique())


def require_one_voltage(case: Case, circuit: Circuit, schedule: pd.DataFrame) -> None:
    """No power flow exists for a voltage that is not positive, or for two at one node."""
    if not case.settings.at("power.use_opf_data"):
        return
    problems = []
    for node, rows in source_table(case, circuit).groupby("node"):
        names = [column(key[0], key[1], "vm_pu") for key in rows.index[rows["controllable"]]]
        vm_pu = schedule[names].to_numpy()
        held = vm_pu[:, :1] if rows["controllable"].all() else circuit.held_vm_pu[node]
        for wrong, remedy in (
            (vm_pu <= 0, "is not above 0. Give the voltage in pu"),
            (abs(vm_pu - held) > _SAME_PU, "is not the only set point at its bus. Make them equal"),
        ):
            if wrong.any():
                when = moment(case.times[wrong.any(axis=1).argmax()])
                problems.append(f"schedule: at {when}, {listing(names)} {remedy}.")
    raise_problems(problems)


def check_sources(case: Case, circuit: Circuit, flows: Flows) -> Validation:
    inputs = CaseInputs(case, circuit.bus_node.index)
    return merge(_check_reactive(case, circuit, flows), *_costs(inputs, flows))


def _check_reactive(case: Case, circuit: Circuit, flows: Flows) -> Validation:
    """The gens at one node are judged together, under the index of the first."""
    sources = source_table(case, circuit)
    gens = sources[~circuit.is_slack[sources["node"].to_numpy()]].droplevel(0)
    if gens.empty:
        return Validation()
    q_mvar = flows.results["gen", "q_mvar"][gens.index]
    lower, upper = (q_mvar.fillna(0.0) * 0 + gens[f"{side}_q_mvar"] for side in ("min", "max"))
    for index, curve in capability_curves(CaseInputs(case), "gen").items():
        if index in gens.index:
            lower[index], upper[index] = curve.q_range(flows.results["gen", "p_mw"][index])
    first = gens.index.to_series().groupby(gens["node"]).transform("first")
    members = (first.to_numpy()[:, None] == first.unique()).T
    total, lower, upper = (
        np.column_stack([each.to_numpy()[:, own].sum(axis=1) for own in members])
        for each in (q_mvar, lower, upper)
    )
    frame = pd.DataFrame(total, q_mvar.index, first.unique())
    blank = frame.isna() & flows.solved[:, None]
    return merge(
        Validation(tuple(findings("gen", "q_mvar", frame, upper, where=blank))),
        check_limits(
            "gen", "q_mvar", frame, lower=lower, upper=upper, tolerance=REACTIVE_TOLERANCE_MVAR
        ),
    )


def _costs(inputs: CaseInputs, flows: Flows) -> Iterator[Validation]:
    for table in SOURCES:
        for quantity in ("p_mw", "q_mvar"):
            for index, cost in costs_of(inputs, table, quantity).items():
                per_hour = cost(flows.results[table, quantity][index].to_numpy())
                yield charge("power", _COST_ITEMS[table], per_hour.sum() * inputs.step_h)


def check_demand(case: Case, circuit: Circuit) -> Validation:
    """runpp gives a consumer that is cut off 0 MW, and still converges."""
    net = case.power
    assert net is not None

    def cut_off(name: str) -> pd.DataFrame:
        table = net[name]
        table = table.drop(controllable(case, name))  # judged by their set points
        return table[in_service(table) & ~table["bus"].isin(circuit.bus_node.index)]

    def all_day(values: pd.Series) -> pd.DataFrame:
        rows = np.tile(values.to_numpy(dtype=float), (len(case.times), 1))
        return pd.DataFrame(rows, case.times, values.index)

    verdicts = []
    for name in ("load", "asymmetric_load"):
        if len(net[name]) and len(loads := cut_off(name).index):
            parts = {
                quantity: element_values(case, "power", name, quantity)[loads]
                for quantity in PROFILED[name].quantities
            }
            p_mw, q_mvar = (sum(parts[key] for key in parts if key[0] == kind) for kind in "pq")
            verdicts.append(unsupplied(name, p_mw, q_mvar))
    if len(net.motor) and len(motor := cut_off("motor")):
        shaft_mw = motor["pn_mech_mw"] * motor["scaling"] * motor["loading_percent"]
        verdicts.append(unsupplied("motor", all_day(shaft_mw / motor["efficiency_percent"])))
    for name in ("ward", "xward"):
        if len(net[name]) and len(ward := cut_off(name)):
            verdicts.append(unsupplied(name, all_day(ward["ps_mw"] + ward["pz_mw"])))
    return merge(*verdicts)


class PowerFigures:
    def __init__(self, case: Case, circuit: Circuit, points: SetPoints, flows: Flows) -> None:
        self._case, self._circuit = case, circuit
        self._series = points | flows.results

    def __call__(self, table: str, quantity: str) -> pd.DataFrame:
        """Time x row, NaN for an element that is cut off."""
        rows = elements(self._case, "power", table)
        if quantity == "s_mva":
            ends = ("_from", "_to") if table == "impedance" else ("",)
            mva = [self._apparent(table, rows, end) for end in ends]
            values = np.fmax(mva[0], mva[-1])
        elif (table, quantity) in self._series:
            values = self._series[table, quantity][rows.index]
        else:
            values = self._constant(numbers(rows, quantity))
        if "bus" in rows:
            rows = self._circuit.supplied(rows)
        return values[rows.index].reindex(columns=values.columns)

    def _constant(self, values: pd.Series) -> pd.DataFrame:
        times = self._case.times
        return pd.DataFrame(np.tile(values, (len(times), 1)), times, values.index)

    def _apparent(self, table: str, rows: pd.DataFrame, end: str) -> pd.DataFrame:
        if table == "asymmetric_sgen":
            p, q = (rows.filter(regex=f"^{kind}_[abc]_").sum(axis="columns") for kind in "pq")
            return self._constant(np.hypot(p, q) * rows["scaling"])
        p, q = (self._series[table, name][rows.index] for name in (f"p{end}_mw", f"q{end}_mvar"))
        return np.hypot(p, q)
