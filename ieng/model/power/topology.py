"""What the branch-flow model needs to know of a power grid's shape: its scales and its loops."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ieng.arrays import Floats, Ints
from ieng.grids.power.arrays import PowerGrid

_SMALLEST_FLOW = 1e-3  # of the largest, so that an idle branch still has a scale
# Scales affect only the solver's accuracy. A rating is a placeholder if it is above both of these:
_LARGEST_DEVICE = 3.0  # times the network's own load and generation
_LARGEST_DROP = 0.1  # per unit over one branch, which bounds what an unrated branch carries
_LIKELY_LOADING = 0.03  # of what its branches carry: the scale of such a device in an empty net


@dataclass(frozen=True)
class Loops:
    """The branches that lie on a loop, counting a path between two slacks as one."""

    branch: Ints
    drive_rad: Floats  # what phase shifts and slack angles alone would put across each of them
    free_nodes: list[int]  # whose angle is unknown; the others are references


def typical_mw(grid: PowerGrid, node: Ints, rating_mw: Floats) -> Floats:
    """What devices at these nodes may move: their ratings, unless those are placeholders."""
    nodes, branches = grid.nodes, grid.branches
    own_mw = np.abs(nodes.load + nodes.other_demand - nodes.fixed_injection).max(axis=1).sum()
    own_mw += np.abs(grid.generators.available_mw).max(axis=1).sum()
    carried = np.minimum(branches.max_to_current, _LARGEST_DROP / np.abs(branches.impedance))
    ends = np.concatenate([branches.from_node, branches.to_node])
    carried_mw = np.bincount(ends, np.tile(carried, 2), len(nodes.shunt))[node]
    plausible = rating_mw <= np.maximum(_LARGEST_DEVICE * own_mw, carried_mw)
    likely_mw = np.maximum(own_mw, _LIKELY_LOADING * carried_mw)
    return np.where(plausible | (likely_mw == 0), rating_mw, likely_mw)


def flow_scales(grid: PowerGrid, loops: Loops, device_mw: Floats) -> tuple[Floats, float]:
    """A typical large flow of each branch, by which its variables are scaled to about one.

    It is the flow of a linear network in which every node draws all that it could draw or give.
    The second value is the scale of the whole network, in MW.
    """
    nodes, branches = grid.nodes, grid.branches
    size = np.abs(nodes.load + nodes.other_demand).max(axis=1) + np.abs(nodes.shunt) + device_mw
    size += np.abs(nodes.fixed_injection).max(axis=1)
    np.add.at(size, branches.from_node, np.abs(branches.from_admittance))
    np.add.at(size, branches.to_node, np.abs(branches.to_admittance))

    free = np.setdiff1d(np.arange(len(size)), grid.slacks.node)
    flow = np.zeros(len(branches.ratio))
    if len(free):
        identity = sparse.identity(len(size), format="csr")
        incidence = (identity[branches.from_node] - identity[branches.to_node])[:, free]
        conduction = sparse.diags(1 / np.abs(branches.impedance)) @ incidence
        flow = np.abs(conduction @ splu((incidence.T @ conduction).tocsc()).solve(size[free]))
    # Flows that nearly cancel on a loop say nothing of what the branch may carry.
    loop = loops.branch
    flow[loop] = np.maximum(flow[loop], 0.1 * flow[loop].max(initial=0))
    base_mw = float(max(flow.max(initial=0), size.max()) / 2) or 1.0
    return np.maximum(flow / 2, _SMALLEST_FLOW * base_mw), base_mw


def find_loops(grid: PowerGrid) -> Loops:
    branches, slacks = grid.branches, grid.slacks
    ends = list(zip(branches.from_node.tolist(), branches.to_node.tolist(), strict=True))
    if len(ends) == len(grid.nodes.shunt) - len(slacks.node):
        return Loops(np.zeros(0, np.int64), np.zeros(0), [])
    ground = -1
    graph = nx.MultiGraph((a, b, branch, {}) for branch, (a, b) in enumerate(ends))
    graph.add_edges_from((ground, node) for node in slacks.node.tolist())
    bridges = {frozenset(edge) for edge in nx.bridges(graph)}
    on_loop = np.flatnonzero([frozenset(edge) not in bridges for edge in ends])

    angle = np.zeros(len(grid.nodes.shunt))
    angle[slacks.node] = slacks.angle_rad
    free_nodes = []
    for parent, node in nx.bfs_edges(graph, ground):
        if parent == ground:
            continue
        branch = next(iter(graph[parent][node]))
        direction = 1 if ends[branch][0] == parent else -1
        angle[node] = angle[parent] - direction * branches.shift_rad[branch]
        if frozenset((parent, node)) not in bridges:
            free_nodes.append(node)
    drive = angle[branches.from_node] - branches.shift_rad - angle[branches.to_node]
    return Loops(on_loop, np.angle(np.exp(1j * drive[on_loop])), free_nodes)
