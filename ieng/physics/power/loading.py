"""The loading of lines, transformers and switches. No rated, live element passes without one."""

from functools import reduce

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ieng.case.case import Case
from ieng.case.limits import angle_limits, is_loaded_by_power, loading_limits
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
from ieng.physics.power.flow import Flows
from ieng.verdict import Validation, check_limits, findings, merge, state_columns

LOADING_TOLERANCE_PERCENT = 0.05
ANGLE_TOLERANCE_DEGREE = 1e-3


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
        limits = angle_limits(case, table)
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
