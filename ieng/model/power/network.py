"""The second stage, or recourse: the power network and its devices under one outcome.

Its duals give the prices by bus and what each limit costs. A repair term only moves a solution
along the physics' own gradient, or vanishes at the optimum, so they are those of the true problem.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, cast

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr.numvalue import is_constant

from ieng.arrays import Complexes, Floats, Ints
from ieng.case.inputs import CaseInputs, loading_limits
from ieng.columns import column
from ieng.devices import POWER_KINDS
from ieng.devices.battery.model import BatteryModel
from ieng.devices.link import Link, LinkProgram, is_linear, sort_into_steps
from ieng.devices.ports import Horizon, PowerPort
from ieng.devices.tap.model import TapModel
from ieng.devices.tariff.model import PowerPeak
from ieng.devices.tariff.spec import peak_of
from ieng.grids.power.arrays import PowerGrid
from ieng.grids.power.ratings import switch_loading_limit
from ieng.model.power.cones import ConeRelaxation, Cones
from ieng.model.power.data import PowerData
from ieng.model.power.formulation import (
    BEYOND_REACH,
    LIMITS,
    Choices,
    Duals,
    Feed,
    Formulation,
    Quantity,
)
from ieng.model.power.meter import Meter
from ieng.model.power.reduced import Reduced
from ieng.model.power.regulation import ReactiveLimits, Regulation
from ieng.model.trade import TradeVariables
from ieng.solver.program import Program, add_parameter, assign, read
from ieng.solver.repair import Progress
from ieng.verdict import Entry

_VIOLATION_PRICES = dict(zip(LIMITS, (300.0, 300.0, 30.0, 30.0), strict=True))  # in cost scales
_VIOLATION_TOLERANCE = 1e-5  # within what the replay allows

_FORMULATIONS: dict[str, Callable[..., Formulation]] = {
    "cones": Cones,
    "reduced": Reduced,
    "relaxation": ConeRelaxation,
}

_NOISE = 1e-5  # in cost scales, for a limit that is scaled to about one
_EXCHANGE = {
    ("import_mw", 1): "mu_import_mw",
    ("import_mw", -1): "mu_export_mw",
    ("import_mvar", 1): "mu_max_q_mvar",
    ("import_mvar", -1): "mu_min_q_mvar",
}


_Limit = tuple[str, Floats, float]  # its column, its dual, and the slope of its row in the limit


class PowerNetwork:
    """Fills `block`.

    It gains `step_cost`, `horizon_cost` (what belongs to no single step), `violation_cost`, and
    `penalty`, which steers the repair and breaks ties.
    """

    def __init__(
        self, block: pyo.Block, trade: TradeVariables, data: PowerData, horizon: Horizon
    ) -> None:
        self.block, self.data = block, data
        block.steps = pyo.RangeSet(0, data.step_count - 1)
        block.node_of_bus = dict(data.grid.bus_node)
        trade.show_in(block)
        add_exchange(block, data)
        known = ComponentSet(block.component_objects(pyo.Constraint))
        port = self.port = PowerPort(
            block,
            data.step_h,
            data.price_scale,
            data.over_steps,
            trade.flows,
            network=self,
            horizon=horizon,
            is_lean=data.formulation == "reduced",
            base_mw=data.base_mw,
            dearest_price=data.dearest_share * data.price_scale,
        )
        self._rows: dict[str, list[pyo.Constraint]] = {}  # by kind
        self._costed_kind = ""  # that has a cost over the horizon, and no link for it
        for kind in (each for each in POWER_KINDS if each.package):
            if part := kind.module("model").add_to_power(port, data.grid.devices[kind.table]):
                port.parts[kind.table] = part
            self._rows[kind.table] = [
                each for each in block.component_objects(pyo.Constraint) if each not in known
            ]
            known.update(self._rows[kind.table])
            if not is_constant(port.horizon_cost):
                self._costed_kind = self._costed_kind or kind.table
        self.links, self._fixed_cost = port.links, port.horizon_cost
        if peak := peak_of(CaseInputs(data.case), "power"):
            port.parts["peak"] = PowerPeak(port, peak)
        port.horizon_cost += port.link_cost
        block.linked_flow_count = sum(len(link.flows) for link in self.links)
        regulation = port.parts["regulation"] = Regulation(port, data)
        self._gens = ReactiveLimits(block, data)
        taps = cast(TapModel, port.parts["tap"])
        batteries = cast(BatteryModel | None, port.parts.get("storage"))
        meter = Meter(block, data, batteries)
        _add_costs(block, port, data)
        feeds = _feeds(port, data) + regulation.feeds
        self.fed_nodes = sorted({each.node for each in feeds if each.quantity is Quantity.P_MW})
        self.repair: Formulation = _FORMULATIONS[data.formulation](block, data, feeds)
        self.choices = Choices(data, taps, meter, self.repair, self.step_violations, batteries)
        block.penalty = pyo.Expression(
            expr=self.repair.penalty + port.penalty() + self._gens.penalty
        )
        self.set_outcome(data.forecast())

    @cached_property
    def linear_links(self) -> list[Link]:
        return [link for link in self.links if link.flows and is_linear(link, ())]

    @cached_property
    def linked_flows(self) -> list[Any]:
        """[flow, step], as one list."""
        return [each for link in self.linear_links for flow in link.flows for each in flow]

    def linked_mw(self) -> Floats:
        values = [each.value for each in self.linked_flows]
        return np.array(values, float).reshape(-1, self.data.step_count)

    def link_program(self) -> LinkProgram:
        """Of the links that have flows, with the costs that nothing changes."""
        fixed = [] if self._costed_kind else [Link(cost=self._fixed_cost)]
        if held := self.data.held:
            fixed.append(Link(cost=self.data.grid.taps.cost_of(held.lowest_tap_pos)))
        return LinkProgram.of(self.linear_links + fixed, self.data.base_mw, self.data.cost_scale)

    def unknown_links(self) -> tuple[str, bool]:
        """A kind that joins steps outside the links, if any, and whether all links are linear.

        The link of the taps is a constant once they are held.
        """
        port, linked = self.port, {id(rows) for link in self.links for rows in link.rows}
        flows = [each.flow for each in (*port.active, *port.reactive, *port.tap_positions)]
        flows += [flow for link in self.links for flow in link.flows]
        for variable in (self.block.import_mw, self.block.import_mvar, self.block.violation):
            flows += (
                np.fromiter(variable.values(), object).reshape(-1, len(port.step_costs)).tolist()
            )
        in_steps, kind = sort_into_steps(
            list(zip(port.step_costs, *flows, strict=True)),
            {
                kind: [row for rows in own if id(rows) not in linked for row in rows.values()]
                for kind, own in self._rows.items()
            },
        )
        links = [link for link in self.links if link.resumable is not port.parts["tap"]]
        return self._costed_kind or kind, all(
            link.flows and is_linear(link, in_steps) for link in links
        )

    def ledger(self) -> list[Entry]:
        return self.port.ledger("power")

    def vm_pu(self, buses: Ints) -> Floats:
        return self.repair.vm_pu()[self._nodes(buses)]

    def voltage_dependence(self, buses: Ints) -> tuple[Complexes, Complexes]:
        nodes, at = self.data.grid.nodes, self._nodes(buses)
        return nodes.constant_current[at], nodes.constant_impedance[at]

    def _nodes(self, buses: Ints) -> list[int]:
        return [self.data.grid.bus_node[bus] for bus in buses.tolist()]

    @property
    def cones(self) -> ConeRelaxation:
        assert isinstance(self.repair, ConeRelaxation)
        return self.repair

    def set_outcome(self, deviation: Floats) -> None:
        self.deviation = deviation
        for parameters, values in self._outcome(deviation):
            assign(parameters, values)
        self.choices.reopen()
        self._gens.restart()
        self.port.restart(break_ties=True)

    def keep(self, past: Mapping[str, Floats]) -> None:
        self.port.keep(past)

    def release(self) -> None:
        """Drop what steers the devices and the gens, until an outcome is set again."""
        self._gens.release()
        self.port.restart(break_ties=False)

    def advance(self, program: Program) -> Progress:
        progress = self.repair.advance(program)
        if progress >= Progress.PHYSICAL:
            progress = min(progress, self._gens.advance())
        return min(progress, self.port.advance(program), self.choices.advance())

    def cost_change(self, program: Program, deviations: list[Floats]) -> Floats:
        """[deviation, step]: by the last solve's marginal costs, what each would add."""
        steps, now = self.data.step_count, self._outcome(self.deviation)
        slopes = [program.gradient(parameters).reshape(-1, steps) for parameters, _ in now]
        changes = np.zeros((len(deviations), steps))
        for change, deviation in zip(changes, deviations, strict=True):
            for slope, (_, old), (_, new) in zip(
                slopes, now, self._outcome(deviation), strict=True
            ):
                change += (slope * (new - old)).sum(axis=0)
        return changes

    def marginal_columns(self, program: Program) -> dict[str, Floats]:
        """Prices by bus, and what each limit costs, in the last solve."""
        return marginal_columns(self.block, self.data, program, self.repair.duals(program))

    def step_costs(self) -> Floats:
        return np.array([pyo.value(cost) for cost in self.block.step_cost.values()])

    def step_violations(self) -> Floats:
        """[step]: how far the limits gave way, or zero where they hold."""
        violation = read(self.block.violation, self.data.step_count).max(axis=0)
        return np.where(violation > _VIOLATION_TOLERANCE, violation, 0.0)

    def columns(self) -> dict[str, Floats]:
        """The set points of the operator's own devices, named as in a schedule."""
        return self.port.columns()

    def voltages(self) -> dict[str, Floats]:
        """What the model expects of the replay, named as in its state."""
        vm_pu, buses = self.repair.vm_pu(), self.data.grid.bus_node
        return {column("bus", bus, "vm_pu"): vm_pu[node] for bus, node in buses.items()}

    def _outcome(self, deviation: Floats) -> list[tuple[pyo.Var, Floats]]:
        uncertainty = self.data.uncertainty
        load = uncertainty.load_factor(deviation)[None]

        def factors(table: str, index: Ints) -> Floats:
            if table == "sgen":
                return uncertainty.sgen_factor(deviation, index)
            return load.repeat(len(index), axis=0)

        moved = (each for part in self.port.parts.values() for each in part.outcome(factors))
        return [(self.block.load_factor, load), *moved]


def _feeds(port: PowerPort, data: PowerData) -> list[Feed]:
    """What the devices give to each node."""
    given = {Quantity.P_MW: port.active, Quantity.Q_MVAR: port.reactive}
    return [
        Feed(data.grid.bus_node[cast(int, each.node)], quantity, each.factor, each.flow)
        for quantity, injections in given.items()
        for each in injections
    ] + [
        Feed(cast(int, each.node), Quantity.TAP_POS, 1.0, each.flow) for each in port.tap_positions
    ]


def _add_costs(block: pyo.Block, port: PowerPort, data: PowerData) -> None:
    @block.Expression(block.steps)
    def step_cost(block: pyo.Block, t: int) -> Any:
        exchange = sum(data.cost_scale * block.exchange_cost[n, t] for n in block.slack_nodes)
        return port.book("grid_cost", exchange) + port.step_costs[t]

    block.horizon_cost = pyo.Expression(expr=port.horizon_cost)
    block.violation_cost = pyo.Expression(
        expr=sum(
            price * data.dearest_share * data.cost_scale * block.violation[limit, t]
            for limit, price in _VIOLATION_PRICES.items()
            for t in block.steps
        )
    )


def add_exchange(block: pyo.Block, data: PowerData) -> None:
    """Add the components that a formulation finds in its block."""
    block.slack_nodes = pyo.Set(initialize=data.grid.slacks.node.tolist())
    block.import_mw = pyo.Var(block.slack_nodes, block.steps)
    limited = {node for quantity, node, _ in _exchange_limits(data) if quantity == "import_mvar"}
    limited |= {each.node for each in data.grid.regulators if each.counts_reactive_power}
    block.reactive_slack_nodes = pyo.Set(initialize=sorted(limited))
    block.import_mvar = pyo.Var(block.reactive_slack_nodes, block.steps)
    block.watched_vm_squared = pyo.Var(data.grid.taps.watched_nodes, block.steps)
    # Limits give way at a high price, so that a hopeless step still shows what it would need.
    block.violation = pyo.Var(LIMITS, block.steps, within=pyo.NonNegativeReals)
    add_parameter(block, "load_factor", block.steps, value=1.0)
    _add_exchange_limits(block, data)


def _add_exchange_limits(block: pyo.Block, data: PowerData) -> None:
    limits = _exchange_limits(data)

    @block.Constraint(list(limits), block.steps)
    def max_exchange(block: pyo.Block, quantity: str, n: int, direction: int, t: int) -> Any:
        excess = direction * block.component(quantity)[n, t] - limits[quantity, n, direction]
        return excess / data.base_mw <= block.violation["exchange", t]


def _exchange_limits(data: PowerData) -> dict[tuple[str, int, int], float]:
    """(variable, slack node, direction) -> the most that may flow in that direction."""
    slacks = data.grid.slacks
    return {
        (quantity, node, direction): limit
        for quantity, direction, values in (
            ("import_mw", 1, slacks.max_import_mw),
            ("import_mw", -1, slacks.max_export_mw),
            ("import_mvar", 1, slacks.max_q_mvar),
            ("import_mvar", -1, -slacks.min_q_mvar),
        )
        for node, limit in zip(slacks.node.tolist(), values.tolist(), strict=True)
        if limit < BEYOND_REACH * data.base_mw
    }


def marginal_columns(
    block: pyo.Block, data: PowerData, program: Program, duals: Duals
) -> dict[str, Floats]:
    """`lam_p` per MWh, and for each limit that binds, `mu_*` per hour and unit of that limit."""
    nodes = data.grid.bus_node
    columns = {column("bus", bus, "lam_p"): duals.load[node] for bus, node in nodes.items()}
    limits: dict[str, Floats] = defaultdict(lambda: np.zeros(data.step_count))
    for name, dual, per_unit in (
        *_voltages(block, data, program, duals),
        *_branches(data, duals),
        *_supplies(block, data, program),
    ):
        limits[name] += np.where(dual > _NOISE * data.cost_scale, dual * per_unit, 0.0)
    columns |= {name: values for name, values in limits.items() if values.any()}
    return {name: values / data.step_h for name, values in columns.items()}


def by_key(program: Program, constraints: pyo.Constraint, steps: int) -> dict[tuple, Floats]:
    """The marginal costs of constraints whose last index is the step, by the other indices."""
    found: dict[tuple, Floats] = defaultdict(lambda: np.zeros(steps))
    for (*key, t), dual in zip(constraints, program.marginal_costs(constraints), strict=True):
        found[tuple(key)][t] = dual
    return found


def _voltages(
    block: pyo.Block, data: PowerData, program: Program, duals: Duals
) -> Iterator[_Limit]:
    """Nothing can be gained at a node whose voltage is given."""
    grid, squared = data.grid, {-1: duals.low_voltage.copy(), 1: duals.high_voltage.copy()}
    for (side, node), dual in by_key(program, block.set_point_range, data.step_count).items():
        squared[side][node] += dual
    is_given = np.isfinite(grid.nodes.held_vm_pu)
    is_given[list(block.set_nodes)] = False
    bus_of = _first_buses(grid)
    for side, name in ((-1, "min_vm_pu"), (1, "max_vm_pu")):
        binds = (squared[side] > _NOISE * data.cost_scale).any(axis=1) & ~is_given
        for node in np.flatnonzero(binds).tolist():
            limit = getattr(grid.nodes, name)[node]
            yield column("bus", bus_of[node], f"mu_{name}"), squared[side][node], 2 * limit


def _branches(data: PowerData, duals: Duals) -> Iterator[_Limit]:
    names, noise = data.grid.branches.names, _NOISE * data.cost_scale
    for branch in np.flatnonzero((duals.loading > noise).any(axis=1)).tolist():
        table, index = names[branch]
        if table == "switch":
            percent = switch_loading_limit(data.case)
        else:
            percent = loading_limits(data.case, table)[index]
        yield column(table, index, "mu_loading_percent"), duals.loading[branch], 1 / percent
    for branch in np.flatnonzero((duals.angle > noise).any(axis=1)).tolist():
        yield column(*names[branch], "mu_va_diff_degree"), duals.angle[branch], np.radians(1)


def _supplies(block: pyo.Block, data: PowerData, program: Program) -> Iterator[_Limit]:
    holder, steps = data.grid.holders, data.step_count
    for (quantity, node, side), dual in by_key(program, block.max_exchange, steps).items():
        yield column(*holder[node], _EXCHANGE[quantity, side]), dual, 1 / data.base_mw
    for (node, side), dual in by_key(program, block.reactive_range, steps).items():
        yield column(*holder[node], _EXCHANGE["import_mvar", side]), dual, 1 / data.base_mw


def _first_buses(grid: PowerGrid) -> dict[int, int]:
    return {node: bus for bus, node in reversed(grid.bus_node.items())}
