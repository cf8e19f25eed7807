"""Each junction's pressure limits: the case's keys, else the net's columns, else a floor."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ieng.arrays import Floats
from ieng.case.settings import GasSettings
from ieng.columns import numbers
from ieng.grids.gas.arrays import EdgeKind, GasEdges, GasNodes

KEYS = ("min_p_bar", "max_p_bar")
FLOOR_SHARE = 0.5  # of the supply pressure: a net that loses more is seldom meant to
_APPLIANCE_BAR = 0.017  # the least for a household appliance on natural gas, after EN 437
_HIGHEST_FLOOR_SHARE = 0.9  # so that a supply of less than that still has room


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
    stated = pd.DataFrame({key: numbers(rows, key) for key in KEYS})
    stated = stated.assign(**settings.model_dump(include=set(KEYS), exclude_none=True))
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
