"""The gens and ext_grids by node. Those at one node hold one voltage, and their ranges add up."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs, exchange_limits
from ieng.columns import column, numbers
from ieng.devices.opf_data import Curve, capability_curves, costs_of
from ieng.grids.power.arrays import Nodes, Regulator
from ieng.grids.power.circuit import Circuit
from ieng.messages import named

SOURCES = ("ext_grid", "gen")
_LIMITS = {"min_vm_pu": 0.0, "max_vm_pu": np.inf, "min_q_mvar": -np.inf, "max_q_mvar": np.inf}


def source_table(case: Case, circuit: Circuit) -> pd.DataFrame:
    """The supplied ones by (table, index), with node, is_slack, controllable and their limits."""
    inputs, parts = CaseInputs(case), {}
    for table in SOURCES:
        rows = circuit.supplied(inputs.rows(table))
        if rows.empty:
            continue
        columns = {key: numbers(rows, key).fillna(blank) for key, blank in _LIMITS.items()}
        columns |= {
            "sn_mva": numbers(rows, "sn_mva"),
            "node": circuit.nodes_of(rows),
            "is_slack": numbers(rows, "slack", absent=1.0) == 1,
            "controllable": rows.index.isin(inputs.controllable(table)),
        }
        parts[table] = pd.DataFrame(columns)
    return pd.concat(parts)


def regulators(case: Case, circuit: Circuit, nodes: Nodes) -> tuple[Regulator, ...]:
    inputs = CaseInputs(case, circuit.bus_node.index)
    curves, given_mw = capability_curves(inputs, "gen"), inputs.values("gen", "p_mw")
    active, reactive = (_costs(inputs, quantity) for quantity in ("p_mw", "q_mvar"))
    found = []
    for node, rows in source_table(case, circuit).groupby("node"):
        lowest = highest = circuit.held_vm_pu[node]
        if rows["controllable"].all():
            own = rows["min_vm_pu"].max(), rows["max_vm_pu"].min()
            lowest, highest = np.clip([nodes.min_vm_pu[node], nodes.max_vm_pu[node]], *own)
        limits, moving = np.zeros((2, len(case.times))), {}
        if circuit.is_slack[node]:  # its range is a limit of the exchange
            limits += [[-np.inf], [np.inf]]
        for row in () if circuit.is_slack[node] else rows.itertuples():
            _, index = row.Index
            if row.controllable and (index in curves or 0 < row.sn_mva < np.inf):
                moving[index] = _rated(
                    curves.get(index), row.min_q_mvar, row.max_q_mvar, row.sn_mva
                )
                continue
            p_mw = given_mw[index].to_numpy()
            own_range = [[row.min_q_mvar], [row.max_q_mvar]]
            q_range = np.array(curves[index].q_range(p_mw) if index in curves else own_range)
            if row.sn_mva > 0 and not inputs.enforces_q_lims:  # runpp lets go only at the range
                room_mvar = np.sqrt((row.sn_mva**2 - p_mw**2).clip(min=0))
                q_range = q_range.clip(-room_mvar, room_mvar)
            limits += q_range
        is_limited = bool(np.isfinite(limits).any()) and not moving
        found.append(
            Regulator(
                node=node,
                columns=tuple(
                    column(key[0], key[1], "vm_pu") for key in rows.index[rows["controllable"]]
                ),
                min_vm_pu=float(lowest),
                max_vm_pu=float(highest),
                q_range_mvar=limits,
                curves=moving,
                lets_go=inputs.enforces_q_lims and is_limited and not rows["controllable"].all(),
                active_costs=[active[key] for key in rows.index[rows["is_slack"]] if key in active],
                slack_count=int(rows["is_slack"].sum()),
                reactive_cost=next((reactive[key] for key in rows.index if key in reactive), None),
            )
        )
    return tuple(found)


def source_problems(case: Case, circuit: Circuit) -> Iterator[str]:
    """What `use_opf_data` asks for, and no power flow could reproduce."""
    inputs = CaseInputs(case, circuit.bus_node.index)
    if not inputs.setting("power.use_opf_data"):
        return
    sources = source_table(case, circuit)
    active, reactive = (_costs(inputs, quantity) for quantity in ("p_mw", "q_mvar"))
    for _, rows in sources[sources["node"].duplicated(keep=False)].groupby("node"):
        slacks = rows.index[rows["is_slack"]]
        if len({repr(active.get(key)) for key in slacks}) > 1:
            yield (
                f"{_names(slacks)}: slacks at one bus have different costs, but runpp shares "
                "their power equally. Make all but one a gen that is no slack."
            )
        if priced := [key for key in rows.index if key in reactive]:
            yield (
                f"{_names(priced)}: reactive power has a cost, but runpp shares it by a fixed rule "
                "with the other gens or ext_grids at that bus. Drop the cost, or make it an sgen."
            )
        if rows["controllable"].all() and rows["min_vm_pu"].max() > rows["max_vm_pu"].min():
            yield f"{_names(rows.index)}: their voltage ranges do not overlap. Widen one."
    loads = inputs.working_rows("load")
    loads = loads[loads.index.isin(inputs.controllable("load"))]
    shares: Floats = np.abs(circuit.constant_current) + np.abs(circuit.constant_impedance)
    if len(dependent := loads.index[shares[circuit.nodes_of(loads)] > 0]):
        yield (
            f"{named('load', dependent)}: controllable, at a bus whose demand depends on its "
            "voltage. runopp ignores that dependence: set the const_z and const_i columns to 0."
        )


def source_notices(case: Case, circuit: Circuit) -> Iterator[str]:
    if not case.settings.at("power.use_opf_data"):
        return
    count, ends = len(circuit.base_kv), (circuit.from_node, circuit.to_node)
    graph = sparse.coo_matrix((np.ones(len(circuit.ratio)), ends), shape=(count, count))
    island = connected_components(graph, directed=False)[1]
    slacks = source_table(case, circuit).query("is_slack")
    for _, rows in slacks.groupby(island[slacks["node"].to_numpy()]):
        if rows["node"].nunique() > 1:
            yield (
                f"{_names(rows.index)}: these slacks are connected, and each holds its angle as in "
                "runpp. runopp would dispatch all but one freely; for that, make those gens."
            )


def _rated(curve: Curve | None, min_q_mvar: float, max_q_mvar: float, sn_mva: float) -> Curve:
    """Without a curve of its own, a gen's reactive range is a level one."""
    if curve is None:
        lowest, highest = np.clip([[min_q_mvar], [max_q_mvar]], -sn_mva, sn_mva)
        curve = Curve(np.zeros(1), lowest, highest)
    return replace(curve, sn_mva=sn_mva) if sn_mva > 0 else curve


def _costs(inputs: CaseInputs, quantity: str) -> dict:
    return {
        (table, index): cost
        for table in SOURCES
        for index, cost in costs_of(inputs, table, quantity).items()
    }


def _names(keys: pd.Index | list) -> str:
    return ", ".join(f"{table} {index}" for table, index in keys)


def slack_table(case: Case, circuit: Circuit) -> pd.DataFrame:
    """The ext_grids and gens at the slack nodes, the slacks first.

    The columns are table, index, node, is_slack, max_import_mw, max_export_mw, min_q_mvar and
    max_q_mvar. The rows of a node are one connection: their powers and their limits add up. A gen
    that is no slack shares only in the reactive power.
    """
    assert case.power is not None
    ext_grids = circuit.supplied(case.power.ext_grid)
    gens = circuit.supplied(case.power.gen)
    gens = gens[circuit.is_slack[circuit.nodes_of(gens)]]

    def part(
        table: str, rows: pd.DataFrame, is_slack: object, limits: pd.DataFrame
    ) -> pd.DataFrame:
        return limits.fillna(np.inf).assign(
            table=table,
            index=rows.index.astype(np.int64),
            node=circuit.nodes_of(rows),
            is_slack=is_slack,
            min_q_mvar=numbers(rows, "min_q_mvar").fillna(-np.inf),
            max_q_mvar=numbers(rows, "max_q_mvar").fillna(np.inf),
        )

    table = part("ext_grid", ext_grids, True, exchange_limits(case).loc[ext_grids.index])
    if gens.empty:
        return table.reset_index(drop=True)
    gen_part = part("gen", gens, gens["slack"].astype(bool), _gen_limits(case, gens))
    table = pd.concat([table, gen_part]) if len(table) else gen_part
    table = table.sort_values("is_slack", ascending=False, kind="stable", ignore_index=True)
    table.loc[~table["is_slack"], ["max_import_mw", "max_export_mw"]] = 0.0
    return table


def _gen_limits(case: Case, gens: pd.DataFrame) -> pd.DataFrame:
    assert case.settings.power is not None
    export_mw = case.settings.power.max_export_mw
    return pd.DataFrame(
        {
            "max_import_mw": numbers(gens, "max_p_mw"),
            "max_export_mw": 0.0 - numbers(gens, "min_p_mw") if export_mw is None else export_mw,
        }
    )
