"""Where a kind's `model` plugs into an operator's problem."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from ieng.arrays import Complexes, Floats, Ints
from ieng.columns import column
from ieng.devices.kind import Device, DeviceKind
from ieng.devices.link import Flow, Link
from ieng.devices.opf_data import Cost, Range
from ieng.solver.program import Program, add_parameter, assign
from ieng.solver.repair import Progress
from ieng.verdict import Entry

Factors = Callable[[str, Ints], Floats]
"""An outcome: [element, step] the factor on the forecast of these rows of a pandapower table."""

# Of the price scale, per MWh. It is far below any real price, and well above the solver's noise.
_TIE_BREAK = 1e-4
REACTIVE_TIE = 0.3  # answer: below 1, so that reactive power is used before power is curtailed
_UNLIMITED = 1e3  # times the network's power: a placeholder, which would cost the solver digits


class ConverterFlows(NamedTuple):
    p_mw: Flow
    nominal_mw: Flow
    starts: Flow  # empty unless the owner's rules tell on from off


class Horizon(Enum):
    """How stored energy links the steps of a problem."""

    WHOLE = auto()  # each store begins and ends at its stated level
    WINDOW = auto()  # it begins at any level and aims at another, as in rolling operation
    APART = auto()  # each step is such a window of its own, with its own state and aim
    STEPS = auto()  # it has only its ratings, so the steps are independent
    HELD = auto()  # its powers are given


class Part:
    """What a kind's `model` returns if it has more to do than to be built."""

    def outcome(self, factors: Factors) -> list[tuple[pyo.Var, Floats]]:
        """The parameters that forecast error moves, with their values under this outcome."""
        return []

    def restart(self) -> None:
        """Undo the repair, so that the part is a convex relaxation again."""

    def advance(self, program: Program) -> Progress:
        """Judge the last solution, and set the parameters for the next solve."""
        return Progress.SETTLED

    def columns(self) -> dict[str, Floats]:
        """Set points to report in place of the solver's own."""
        return {}


class Network(Protocol):
    """What a device may ask of the power network."""

    def vm_pu(self, buses: Ints) -> Floats:
        """[bus, step] of the last solution."""

    def voltage_dependence(self, buses: Ints) -> tuple[Complexes, Complexes]:
        """[bus]: the shares of constant current and of constant impedance, of P and of jQ."""


@dataclass(frozen=True)
class Injection:
    """`factor` times `flow` enters the network at this bus or junction."""

    node: int | None  # None is for the other operator's half, which is never modelled
    flow: Flow
    factor: float


@dataclass
class Port:
    """Collects what the devices of one block add to it."""

    block: pyo.Block
    step_h: float
    price_scale: float
    series: Callable[[float | str], Floats]  # a number or a profile column, at the block's steps
    trade: Mapping[tuple[str, str], ConverterFlows]
    parts: dict[str, Part] = field(default_factory=dict)
    decisions: dict[str, Flow] = field(default_factory=dict)  # by column; a voltage is squared
    ceilings: dict[str, Flow] = field(default_factory=dict)  # parameters that some stay below
    cost_weight: float = 1.0  # of costs in the objective, which ties must stay far below
    _set_points: dict[str, Flow] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.step_costs: list[Any] = [0] * len(self.block.steps)
        self.horizon_cost: Any = 0  # what belongs to no single step
        self.repair_cost: Any = 0
        self._ties: list[Any] = []
        self._items: dict[str, list[Any]] = defaultdict(list)
        add_parameter(self.block, "tie_price")
        self.block.magnitude_of = pyo.VarList()
        self.block.within_magnitude = pyo.ConstraintList()
        self.restart(break_ties=True)

    def traded(self, kind: DeviceKind, device: Device) -> Flow:
        """The electric power of a converter, from 0 to its rating."""
        return self.trade[kind.table, device.name].p_mw

    def nominal(self, kind: DeviceKind, device: Device) -> Flow:
        """The power that would make or burn as much gas at the efficiency of full load."""
        return self.trade[kind.table, device.name].nominal_mw

    def add_running_costs(self, kind: DeviceKind, device: Any) -> None:
        """A converter's wear, fees and starts."""
        flows = self.trade[kind.table, device.name]
        self.add_cost(flows.p_mw, device.wear_per_mwh, f"{kind.table}_wear")
        drawn_mw = flows.nominal_mw if device.burns_gas else flows.p_mw
        self.add_cost(drawn_mw, device.fee_per_electric_mwh, "fees")
        self.add_cost(flows.starts, device.rules.start_cost / self.step_h, "starts")

    def cap(self, flow: Flow, most_mw: Floats) -> None:
        """Lower the flow's upper bound in each step. A trade that is fixed has none."""
        for each, most in zip(flow, most_mw.tolist(), strict=True):
            each.setub(most if each.ub is None else min(each.ub, most))

    def set_point(
        self, kind: DeviceKind, variable: pyo.Var, key: int | str, quantity: str = "p_mw"
    ) -> Flow:
        """One device's row of a variable, which thereby becomes its column of the schedule."""
        flow, name = [variable[key, t] for t in self.block.steps], column(kind.table, key, quantity)
        self._set_points[name] = self.decisions[name] = flow
        return flow

    def keep(self, past: Mapping[str, Floats]) -> None:
        """Fix the first set points of these columns, which have been carried out."""
        for name, flow in self._set_points.items():
            for each, value in zip(flow, past.get(name, ()), strict=False):
                each.bounds = float(value), float(value)

    def add_cost(self, flow: Sequence[Any], price_per_mwh: ArrayLike, item: str = "other") -> None:
        """The price is one number, or one for each step. Income has a negative price."""
        prices = np.broadcast_to(price_per_mwh, len(flow)) * self.step_h
        for t in np.flatnonzero(prices).tolist():
            self.step_costs[t] = self.step_costs[t] + self.book(item, float(prices[t]) * flow[t])

    def book(self, item: str, cost: Any) -> Any:
        """Note a cost under the name that its `replay` gives it. The caller has to count it."""
        self._items[item].append(cost)
        return cost

    def ledger(self, payer: str) -> list[Entry]:
        """The costs of the last solution."""
        return [Entry(payer, item, sum(map(pyo.value, each))) for item, each in self._items.items()]

    def prefer_less(self, flow: Flow, weight: float = 1.0) -> None:
        """Of schedules that cost the same, take the one in which `weight` times this is least."""
        self._ties += [weight * each for each in flow]

    def prefer_idle(self, flow: Flow, weight: float = 1.0) -> None:
        """Likewise for the magnitude of a flow that may have either sign."""
        magnitudes = [self.block.magnitude_of.add() for _ in flow]
        for each, magnitude in zip(flow, magnitudes, strict=True):
            self.block.within_magnitude.add(each <= magnitude)
            self.block.within_magnitude.add(-magnitude <= each)
        self.prefer_less(magnitudes, weight)

    def restart(self, break_ties: bool) -> None:
        price = _TIE_BREAK * self.cost_weight * self.price_scale * self.step_h
        assign(self.block.tie_price, break_ties * price)
        for part in self.parts.values():
            part.restart()

    def advance(self, program: Program) -> Progress:
        states = [part.advance(program) for part in self.parts.values()]
        return min(states, default=Progress.SETTLED)

    def penalty(self) -> Any:
        """The terms of the objective that are no cost to anyone."""
        return self.repair_cost + self.block.tie_price * pyo.quicksum(self._ties)

    def columns(self) -> dict[str, Floats]:
        """The solved set points, named as in a schedule."""
        columns = {
            name: np.array([each.value for each in flow], float)
            for name, flow in self._set_points.items()
        }
        for part in self.parts.values():
            columns |= part.columns()
        return columns


@dataclass(kw_only=True)
class PowerPort(Port):
    network: Network
    horizon: Horizon
    base_mw: float  # the scale of the network's power
    dearest_price: float  # the highest cost of any MWh
    is_lean: bool  # nobody reads the model, so variables that are always zero may be left out
    active: list[Injection] = field(default_factory=list)
    reactive: list[Injection] = field(default_factory=list)
    tap_positions: list[Injection] = field(default_factory=list)  # their nodes are tap groups
    links: list[Link] = field(default_factory=list)
    link_cost: Any = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.block.cost_part = pyo.VarList()
        self.block.within_cost_part = pyo.ConstraintList()

    def feed(self, bus: int | None, p_mw: Flow, q_mvar: Flow | None = None) -> None:
        self.active.append(Injection(bus, p_mw, 1.0))
        if q_mvar is not None:
            self.reactive.append(Injection(bus, q_mvar, 1.0))

    def draw(self, bus: int | None, p_mw: Flow, q_mvar: Flow | None = None) -> None:
        self.active.append(Injection(bus, p_mw, -1.0))
        if q_mvar is not None:
            self.reactive.append(Injection(bus, q_mvar, -1.0))

    def link(self, link: Link) -> None:
        """Declare what ties a kind's steps together. It is left out where it cannot hold."""
        self.links.append(link)
        if self.is_whole or (link.resumable and self.horizon is not Horizon.STEPS):
            self.link_cost += link.cost
        else:
            for rows in link.rows:
                rows.deactivate()

    @property
    def is_whole(self) -> bool:
        """Whether the steps are those of the whole horizon, from its first state to its last."""
        return self.horizon in (Horizon.WHOLE, Horizon.HELD)

    def bounds(self, lower: float, upper: float) -> tuple[float | None, float | None]:
        """Of a power, without those that are placeholders."""
        most = _UNLIMITED * self.base_mw
        return lower if lower > -most else None, upper if upper < most else None

    def reach(self, power: Range, row: int) -> tuple[float, float]:
        """Two finite powers between which one row of a range always lies."""
        most = _UNLIMITED * self.base_mw
        return max(float(power.lower[row].min()), -most), min(float(power.upper[row].max()), most)

    def dispatch(self, flow: Flow, power: Range, row: int, item: str) -> None:
        """Hold a flow within one row of a range, at that row's cost."""
        limits = np.c_[power.lower[row], power.upper[row], power.nearest[row]].tolist()
        for each, (lower, upper, start) in zip(flow, limits, strict=True):
            each.bounds = self.bounds(lower, upper)
            each.set_value(start)
        if cost := power.costs.get(power.index[row]):
            self.add_stated_cost(flow, cost, item, float(power.size[row]))

    def add_stated_cost(self, flow: Flow, cost: Cost, item: str, size: float = np.inf) -> None:
        """A square, or the highest of several lines, is a variable that stays above it."""
        parts, above = self.block.cost_part, self.block.within_cost_part
        scale = min(size, self.base_mw) or self.base_mw
        unit = self.price_scale * scale
        offsets = cost.at_knots[:-1] - cost.slopes * cost.knots[:-1]
        lines = (np.c_[cost.slopes, offsets] / unit).tolist()
        for t, power in enumerate(flow):
            per_hour = cost.constant + cost.linear * power
            if cost.quadratic:
                square = parts.add()
                above.add((power / scale) ** 2 <= square)
                per_hour += cost.quadratic * scale**2 * square
            if lines:
                highest = parts.add()
                for slope, offset in lines:
                    above.add(slope * power + offset <= highest)
                per_hour += unit * highest
            self.step_costs[t] = self.step_costs[t] + self.book(item, self.step_h * per_hour)


@dataclass
class GasPort(Port):
    hydrogen: list[Injection] = field(default_factory=list)
    fuel: list[Injection] = field(default_factory=list)

    def make_hydrogen(self, junction: int | None, flow: Flow, factor: float = 1.0) -> None:
        self.hydrogen.append(Injection(junction, flow, factor))

    def take_hydrogen(self, junction: int | None, flow: Flow) -> None:
        """Pure, before what is left of it is blended."""
        self.hydrogen.append(Injection(junction, flow, -1.0))

    def burn(self, junction: int | None, flow: Flow, factor: float = 1.0) -> None:
        """Whatever blend the junction has."""
        self.fuel.append(Injection(junction, flow, -factor))
