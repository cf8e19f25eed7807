"""A case's pandapipes net as a GasGrid, and what the user should know about that reading."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandapipes import pandapipesNet
from pandapipes.component_models.component_toolbox import p_correction_height_air
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ieng.arrays import Floats, Ints
from ieng.case.case import Case
from ieng.case.plant import has_pipes
from ieng.case.series import element_values
from ieng.case.settings import GasSettings
from ieng.columns import numbers
from ieng.devices import GAS_KINDS
from ieng.devices.kind import once_per_case
from ieng.errors import InputError
from ieng.fluids import MJ_PER_KWH, friction_model
from ieng.grids.gas.arrays import EdgeKind, GasEdges, GasGrid, GasNodes
from ieng.grids.gas.blend import QUALITIES, Blend, most_h2
from ieng.grids.gas.layout import (
    WITHDRAWAL_SIGN,
    Edge,
    Node,
    active_rows,
    check_gas_net,
    name_rows,
    rows,
    supplied_layout,
)
from ieng.grids.inventory import column_notices
from ieng.messages import listing

# Every replay is a steady, isothermal flow of what the gates reach.
FIXED_OPTIONS = {
    "mode": "hydraulics",
    "transient": False,
    "check_connectivity": True,
    "quit_on_inconsistency_connectivity": False,
}

KEYS = ("min_p_bar", "max_p_bar")
FLOOR_SHARE = 0.5  # of the supply pressure: a net that loses more is seldom meant to
_APPLIANCE_BAR = 0.017  # the least for a household appliance on natural gas, after EN 437
_HIGHEST_FLOOR_SHARE = 0.9  # so that a supply of less than that still has room


def gas_side(case: Case) -> tuple[pandapipesNet, GasSettings]:
    if case.gas is None or case.settings.gas is None:
        raise InputError("The case has no gas network. Add a [gas] section that names one.")
    return case.gas, case.settings.gas


@once_per_case
def gas_grid(case: Case) -> GasGrid:
    """Convert the part of the gas net that a gate supplies, or raise an InputError."""
    net, settings = gas_side(case)
    check_gas_net(net, settings.hhv_kwh_per_kg)
    blend = Blend.of(net.fluid, settings.hhv_kwh_per_kg)
    nodes, edges = supplied_layout(net)
    junction_node = {node.junction: at for at, node in enumerate(nodes) if node.junction >= 0}
    drawn, fed = _node_flows_kg_per_s(case, junction_node, len(nodes))
    mj_per_kg = blend.gas.hhv_kwh_per_kg * MJ_PER_KWH
    height_m = _floats(nodes, "height_m")
    node_arrays = GasNodes(
        junction=_ints(nodes, "junction"),
        height_m=height_m,
        temperature_k=_floats(nodes, "temperature_k"),
        ambient_bar=p_correction_height_air(height_m),
        gate_p_bar=_floats(nodes, "gate_p_bar"),
        demand_mw=drawn * mj_per_kg,
        source_mw=fed * mj_per_kg,
    )
    edge_arrays = _edge_arrays(net, edges)
    own_h2 = quality_limits(net, settings, "h2_percent")[1][list(junction_node)]
    return GasGrid(
        nodes=node_arrays,
        edges=edge_arrays,
        blend=blend,
        friction_model=friction_model(net),
        junction_node=junction_node,
        p_limits=pressure_limits(net.junction, settings, node_arrays, edge_arrays),
        most_h2=np.minimum(own_h2.to_numpy() / 100, most_h2(blend, settings)),
    )


def quality_limits(
    net: pandapipesNet, settings: GasSettings, quantity: str
) -> tuple[pd.Series, pd.Series]:
    """The lower and the upper one by junction, infinite where there is none."""
    lower, upper = (
        pd.Series(each, net.junction.index) for each in QUALITIES[quantity].limits(settings)
    )
    if quantity == "h2_percent":
        upper = np.fmin(upper, numbers(net.junction, "max_h2_percent"))
    return lower, upper


def guarded_junctions(grid: GasGrid, injections: list[int]) -> list[int]:
    """Where gas can enter a part of the net that takes less hydrogen than some injection gives.

    Mixing never raises a share, so every limit holds if it does so there and at the injections.
    """
    nodes, edges = list(grid.junction_node.values()), grid.edges
    limit, is_inner = np.zeros(len(grid.nodes.junction)), grid.nodes.junction < 0
    limit[nodes] = grid.most_h2
    limit = limit.clip(max=limit[[grid.junction_node[each] for each in injections]].max(initial=0))
    if not np.ptp(limit[nodes]):
        return []
    while True:
        nearby = limit.copy()
        np.maximum.at(nearby, edges.from_node, limit[edges.to_node])
        np.maximum.at(nearby, edges.to_node, limit[edges.from_node])
        if (nearby == limit)[is_inner].all():
            return sorted(set(grid.nodes.junction[nearby > limit].tolist()) - set(injections))
        limit[is_inner] = nearby[is_inner]


def natural_gas_flows(case: Case) -> dict[str, pd.DataFrame]:
    """The kg/s of every sink, source and mass_storage, time by index, in its table's own sign."""
    return {
        table: element_values(case, "gas", table, "mdot_kg_per_s").fillna(0.0)
        for table in WITHDRAWAL_SIGN
        if len(rows(case.gas, table))
    }


def gas_notices(case: Case) -> list[str]:
    """What is cut off, assumed or not honoured in the gas net."""
    if not has_pipes(case):
        return []
    grid = gas_grid(case)
    return [
        *_cut_off_notices(case, grid),
        *_floor_notices(grid),
        *_fluid_notices(case, grid),
        *_element_notices(case),
        *column_notices(case, "gas"),
        *_option_notices(case.gas),
    ]


def _node_flows_kg_per_s(
    case: Case, junction_node: dict[int, int], node_count: int
) -> tuple[Floats, Floats]:
    """What is drawn and what is fed in. A negative sink feeds, and a negative source draws."""
    drawn, fed = np.zeros((2, node_count, len(case.times)))
    for table, flows in natural_gas_flows(case).items():
        node = rows(case.gas, table).junction.map(junction_node).dropna().astype(int)
        withdrawal = WITHDRAWAL_SIGN[table] * flows[node.index].to_numpy().T
        np.add.at(drawn, node.to_numpy(), np.maximum(withdrawal, 0))
        np.add.at(fed, node.to_numpy(), np.maximum(-withdrawal, 0))
    return drawn, fed


def _edge_arrays(net: pandapipesNet, edges: list[Edge]) -> GasEdges:
    return GasEdges(
        table=tuple(edge.table for edge in edges),
        index=_ints(edges, "index"),
        kind=_ints(edges, "kind"),
        from_node=_ints(edges, "from_node"),
        to_node=_ints(edges, "to_node"),
        length_m=_floats(edges, "length_m"),
        diameter_m=_floats(edges, "diameter_m"),
        roughness_m=_floats(edges, "roughness_m"),
        loss_coefficient=_floats(edges, "loss_coefficient"),
        set_point=_floats(edges, "set_point"),
        controlled_node=_ints(edges, "controlled_node"),
        pump_curves={
            position: np.array(net.std_types["pump"][net.pump.std_type[edge.index]].reg_par, float)
            for position, edge in enumerate(edges)
            if edge.kind == EdgeKind.PUMP
        },
    )


def _floats(items: list[Node] | list[Edge], field: str) -> Floats:
    return np.array([getattr(item, field) for item in items], dtype=np.float64)


def _ints(items: list[Node] | list[Edge], field: str) -> Ints:
    return np.array([getattr(item, field) for item in items], dtype=np.int64)


def _cut_off_notices(case: Case, grid: GasGrid) -> Iterator[str]:
    net = gas_side(case)[0]
    supplied = list(grid.junction_node)
    for table in WITHDRAWAL_SIGN:
        frame = active_rows(net, table)
        if len(frame) and len(lost := frame.index[~frame.junction.isin(supplied)]):
            yield f"Gas {name_rows(table, lost)} is cut off from every ext_grid and carries no gas."
    for kind in GAS_KINDS:
        for device in case.settings.entries(kind):
            if device.junction not in grid.junction_node:
                yield (
                    f"{kind.table} {device.name} cannot run: its junction {device.junction} is cut "
                    "off from every gas ext_grid."
                )
    switched_off = net.junction.index[~net.junction.in_service.astype(bool)]
    if len(revived := switched_off.intersection(supplied)):
        yield (
            f"Gas {name_rows('junction', revived)} is out of service but on a branch in service, "
            "so it is supplied, as in pipeflow. To cut it off, take its branches out of service."
        )


def _floor_notices(grid: GasGrid) -> Iterator[str]:
    unstated = grid.p_limits.query("least_p_bar < min_p_bar")["min_p_bar"]
    if len(unstated):
        floors = listing([f"{each:.3g}" for each in np.unique(unstated)])
        yield (
            f"min_p_bar is taken as {floors} bar, "
            "which is half the supply pressure, or as the pressure without trade where that is "
            "lower. Set it under [gas]."
        )


def _fluid_notices(case: Case, grid: GasGrid) -> Iterator[str]:
    net, settings = gas_side(case)
    if settings.hhv_kwh_per_kg is not None:
        own = "in place of its own" if "hhv" in net.fluid.all_properties else "as it has none"
        yield (
            f"The gas {net.fluid.name!r} takes its heating value from hhv_kwh_per_kg, {own}: "
            f"{settings.hhv_kwh_per_kg:g} kWh/kg, or {grid.blend.gas.hhv_kwh_per_m3:.2f} kWh/m3."
        )


def _element_notices(case: Case) -> Iterator[str]:
    net = gas_side(case)[0]
    if len(storages := active_rows(net, "mass_storage")):
        yield (
            f"Gas {name_rows('mass_storage', storages.index)} is a fixed flow, as in pipeflow: "
            "it is not scheduled."
        )
    for table in ("compressor", "pump"):
        if len(machines := active_rows(net, table)):
            yield (
                f"The power that drives gas {name_rows(table, machines.index)} is neither "
                "charged to an operator nor drawn from the power network."
            )
    for table in WITHDRAWAL_SIGN:
        flows = element_values(case, "gas", table, "mdot_kg_per_s")
        if len(blank := flows.columns[flows.isna().any()]):
            yield f"Gas {name_rows(table, blank)} has no mdot_kg_per_s, which counts as zero."


def _option_notices(net: pandapipesNet) -> Iterator[str]:
    stored = net.get("user_pf_options", {})
    for option, used in FIXED_OPTIONS.items():
        if stored.get(option, used) != used:
            yield (
                f"The gas net's user_pf_options set {option} = {stored[option]!r}, which is not "
                f"honoured: ieng uses {used!r}."
            )


def pressure_limits(
    junctions: pd.DataFrame, settings: GasSettings, nodes: GasNodes, edges: GasEdges
) -> pd.DataFrame:
    """`min_p_bar` and `max_p_bar` by supplied junction, in the order of their nodes.

    A floor that nobody states yields to the pressure without trade, down to `least_p_bar`.
    """
    is_junction = nodes.junction >= 0
    rows = junctions.loc[nodes.junction[is_junction]]
    supply_bar = _supply_bar(nodes, edges)[is_junction].clip(min=0)
    least_bar = np.minimum(_APPLIANCE_BAR, _HIGHEST_FLOOR_SHARE * supply_bar)
    usual = {
        "min_p_bar": np.maximum(FLOOR_SHARE * supply_bar, least_bar),
        "max_p_bar": np.inf,
        "least_p_bar": least_bar,
    }
    stated = pd.DataFrame(
        {
            key: stricter(numbers(rows, key), np.array(getattr(settings, key), float))
            for key, stricter in zip(KEYS, (np.fmax, np.fmin), strict=True)
        }
    )
    return stated.assign(least_p_bar=stated["min_p_bar"]).fillna(pd.DataFrame(usual, rows.index))


def _supply_bar(nodes: GasNodes, edges: GasEdges) -> Floats:
    """By node, the lowest pressure that a gate or a regulator holds in its pressure zone."""
    regulates, count = edges.kind == EdgeKind.PRESSURE_CONTROL, len(nodes.junction)
    ends = edges.from_node[~regulates], edges.to_node[~regulates]
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(count, count))
    zone = connected_components(graph, directed=False)[1]
    held_bar = nodes.gate_p_bar.copy()
    held_bar[edges.controlled_node[regulates]] = edges.set_point[regulates]
    return pd.Series(held_bar).groupby(zone).transform("min").fillna(0.0).to_numpy()
