"""Everything that the power operator's models look up, gathered once."""

from dataclasses import dataclass, replace
from typing import Literal

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ieng.arrays import Bools, Floats, Ints
from ieng.case import series
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.uncertainty import UncertaintySet, uncertainty_set
from ieng.devices import POWER_KINDS
from ieng.devices.opf_data import stated_prices
from ieng.devices.tariff.spec import peak_of
from ieng.grids.power.arrays import PowerGrid
from ieng.grids.power.convert import power_grid
from ieng.model.trade import Converters
from ieng.model.tuning import RelaxationTuning

_USUAL_SPREAD = 10.0  # times the median cost: what is dearer is taken to be seldom used
_WIDEST_SPREAD = 100.0  # between the highest cost and the scale; more costs the solver its digits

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


@dataclass(frozen=True, eq=False)
class Chosen:
    """Taps and meters. Arrays are [group or slack, step]."""

    lowest_tap_pos: Floats  # below the highest only for a continuous controller
    highest_tap_pos: Floats
    pinned: Bools
    exporting: Bools

    def equals(self, other: "Chosen") -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class PowerData:
    case: Case
    grid: PowerGrid
    devices: Converters
    columns: dict[str, Floats]  # the profile columns that settings name
    uncertainty: UncertaintySet
    loops: Loops
    flow_scale: Floats
    base_mw: float
    import_price: Floats  # with the CO2
    export_price: Floats
    curtailment_cost: Floats
    price_scale: float
    dearest_share: float  # the highest cost of any MWh in price scales, and at least 1
    formulation: Literal["cones", "reduced", "relaxation"]  # the last is the cones without repair
    held: Chosen | None = None  # for every outcome alike, which makes the recourse convex
    fineness: float = 1.0  # below 1 where slopes far under the price scale must still be followed

    @classmethod
    def of(cls, case: Case, extended: bool = False) -> "PowerData":
        """`extended` says that a user adds to the model, and may refer to its voltages."""
        grid, converters = power_grid(case), Converters.of(case)
        inputs, device_mw = CaseInputs(case, grid.bus_node), np.zeros(len(grid.nodes.shunt))
        scales: dict[tuple[str, str], float] = {}
        for kind in POWER_KINDS:
            plates = kind.nameplates(inputs)
            node = plates["bus"].map(grid.bus_node).to_numpy(np.int64)
            size_mw = typical_mw(grid, node, plates["max_p_mw"].to_numpy(float))
            np.add.at(device_mw, node, size_mw)
            scales |= {(kind.table, key): mw for key, mw in zip(plates.index, size_mw, strict=True)}
        scale_mw = np.reshape([scales.get(key, 0.0) for key in converters.keys], (-1, 1))
        loops = find_loops(grid)
        flow_scale, base_mw = flow_scales(grid, loops, device_mw)
        prices = [
            read(case)
            for read in (series.import_cost, series.export_price, series.curtailment_cost)
        ]
        price_scale, dearest_share = _price_scale(prices, stated_prices(inputs, base_mw))
        peak = peak_of(inputs, "power")
        dearest = max(kind.dearest_price(inputs) for kind in POWER_KINDS)
        dearest = max(dearest, peak.price_per_mw / case.step_h if peak else 0.0)
        return cls(
            case=case,
            grid=grid,
            devices=replace(converters, scale_mw=scale_mw),
            columns={
                name: series.price(case, name) for name in case.settings.column_keys().values()
            },
            uncertainty=uncertainty_set(case),
            loops=loops,
            flow_scale=flow_scale,
            base_mw=base_mw,
            import_price=prices[0],
            export_price=prices[1],
            curtailment_cost=prices[2],
            price_scale=price_scale,
            dearest_share=max(dearest_share, dearest / price_scale),
            formulation=_formulation(case, extended),
        )

    @property
    def step_count(self) -> int:
        return self.devices.step_count

    @property
    def step_h(self) -> float:
        return self.devices.step_h

    @property
    def cost_scale(self) -> float:
        """What one step costs at the network's full power and the highest price."""
        return self.price_scale * self.base_mw * self.step_h

    @property
    def has_choices(self) -> bool:
        """Whether taps move or a feed-in tariff applies, so that the recourse is not convex."""
        could = self.grid.taps.groups or (self.export_price > self.import_price).any()
        return bool(could) and self.held is None

    @property
    def is_bounded(self) -> bool:
        """Whether a run also solves the relaxation."""
        solver = self.case.settings.solver
        if solver.bound is not None:
            return solver.bound
        is_small = self.grid.nodes.load.size <= RelaxationTuning.MOST_NODE_STEPS
        return self.formulation == "cones" or (solver.formulation == "auto" and is_small)

    def over_steps(self, value: float | str) -> Floats:
        """A number, or the profile column of that name, at every step."""
        return self.columns[value] if isinstance(value, str) else np.full(self.step_count, value)

    def forecast(self) -> Floats:
        """The deviation of an exact forecast."""
        return np.zeros((len(self.uncertainty.groups), self.step_count))


def _price_scale(prices: list[Floats], stated: list[float]) -> tuple[float, float]:
    """A rare, very high cost, as of lost load, must not set the scale of every tolerance."""
    highest = float(np.abs(prices).max())
    costs = sorted(cost for cost in (highest, *stated) if cost) or [1.0]
    usual = _USUAL_SPREAD * costs[(len(costs) - 1) // 2]
    scale = max(highest, float(np.clip(usual, costs[-1] / _WIDEST_SPREAD, costs[-1])))
    return scale, costs[-1] / scale


def _formulation(case: Case, extended: bool) -> Literal["cones", "reduced"]:
    chosen = case.settings.solver.formulation
    return chosen if chosen != "auto" else "cones" if extended else "reduced"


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
