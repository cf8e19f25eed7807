"""Several steps as the islands of one net, so that one call of a simulator judges them all.

On a small net, nearly all the time of `runpp` or `pipeflow` goes into reading and writing tables.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from ieng.arrays import Ints

_MOST_NODES = 3000  # speed: beyond this, a call's fixed costs no longer matter
_NODE_COLUMNS = {
    *("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"),
    *("junction", "from_junction", "to_junction", "controlled_junction"),
    *("flow_junction", "return_junction"),
}


def steps_per_call(net: Any, nodes: str, switched: Mapping[str, str], step_count: int) -> int:
    """As few calls as the size allows, all with about the same number of steps."""
    calls = -(-step_count // max(_MOST_NODES // len(net[nodes]), 1))
    if calls == step_count:
        return 1
    for table in _element_tables(net, nodes).values():
        if any((position < 0).any() for _, position, _ in _references(net, table, nodes, switched)):
            return 1  # a row that refers to nothing has no island of its own
    return -(-step_count // calls)


def stacked(net: Any, copies: int, nodes: str, switched: Mapping[str, str]) -> Any:
    """A net that holds every element `copies` times over, each copy's rows in their old order.

    `nodes` names the table of buses or junctions. `switched` gives the table that a switch's or
    valve's `element` is in, by its `et`.
    """
    result = copy(net)
    for name, table in net.items():
        if name.startswith(("res_", "_")):
            result[name] = table.iloc[:0].copy() if isinstance(table, pd.DataFrame) else copy(table)
    for name, table in _element_tables(net, nodes).items():
        rows = table.iloc[np.tile(np.arange(len(table)), copies)].reset_index(drop=True)
        for column, position, stride in _references(net, table, nodes, switched):
            rows[column] = (position + np.arange(copies)[:, None] * stride).ravel()
        result[name] = rows
    return result


def _element_tables(net: Any, nodes: str) -> dict[str, pd.DataFrame]:
    return {
        name: table
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith(("res_", "_"))
        if name == nodes or not _NODE_COLUMNS.isdisjoint(table.columns)
    }


def _references(
    net: Any, table: pd.DataFrame, nodes: str, switched: Mapping[str, str]
) -> Iterator[tuple[str, Ints, Ints | int]]:
    """Each column that names rows of a table: their positions, and the length of that table."""
    for column in _NODE_COLUMNS.intersection(table.columns):
        yield column, net[nodes].index.get_indexer(table[column]), len(net[nodes])
    if {"et", "element"} <= set(table.columns):
        position, stride = np.full((2, len(table)), -1)
        for kind, target in switched.items():
            if (here := (table["et"] == kind).to_numpy()).any():
                position[here] = net[target].index.get_indexer(table["element"][here])
                stride[here] = len(net[target])
        yield "element", position, stride
