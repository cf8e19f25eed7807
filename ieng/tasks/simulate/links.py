"""Any linear link in rolling operation. Its state is the flows that have been carried out.

A window's devices leave such a link out. It comes back as its linear program over the whole
horizon, in which the past is held and the rest is the window's own.
"""

from dataclasses import dataclass, fields
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ieng.arrays import Bools, Floats
from ieng.devices.link import LinkProgram, Steering
from ieng.devices.ports import Horizon
from ieng.model.power.data import PowerData
from ieng.model.power.network import PowerNetwork
from ieng.model.problems import power_recourse
from ieng.solver.program import Program

# answer: times the dearest MWh. The past gives way only by the solver's last digits.
_PAST_PRICE = 10.0


@dataclass(frozen=True)
class PlainLinks:
    """Those that bring no way of their own to resume."""

    program: LinkProgram
    columns: list[str]  # of the flows, in a schedule
    step_count: int

    @classmethod
    def of(cls, data: PowerData) -> "PlainLinks | None":
        """None unless they are linear, and their flows are set points."""
        network = power_recourse(data)[0].scenarios[0].network
        links = [link for link in network.links if not link.resumable]
        names = {id(flow[0]): name for name, flow in network.port.decisions.items()}
        columns = [names.get(id(flow[0]), "") for link in links for flow in link.flows]
        if not (network.unknown_links()[1] and all(columns)) or any(e.either[0] for e in links):
            return None
        return cls(LinkProgram.of(links, 1.0, 1.0), columns, data.step_count)

    def equals(self, other: "PlainLinks | None") -> bool:
        def same(one: Any, two: Any) -> bool:
            if sparse.issparse(one):
                return one.shape == two.shape and not (one != two).nnz
            return np.array_equal(one, two)

        return other is not None and all(
            same(getattr(self.program, each.name), getattr(other.program, each.name))
            for each in fields(LinkProgram)
        )


class ResumedLinks:
    """Adds `cost` to a window, which must reach to the horizon's end unless its steps are apart."""

    is_linked = True

    def __init__(self, network: PowerNetwork, links: PlainLinks) -> None:
        self._port, self._links = network.port, links
        self._flows = [network.port.decisions[name] for name in links.columns]
        self.first_state = np.full((len(self._flows), links.step_count), np.nan)
        self._done = links.step_count - network.data.step_count
        block = self._block = network.block.resumed_links = pyo.Block()
        if network.port.horizon is Horizon.APART:
            self._steering = Steering(block, "steering", list(chain(*self._flows)))
            self.cost = self._steering.cost
        else:
            self.cost = self._add_program()

    def resume(self, state: Floats, trajectory: Floats | None = None) -> None:
        port = self._port
        if trajectory is None:
            past_mw = state[:, : self._done, 0]
            self._steering.set(0 * past_mw, past_mw, _PAST_PRICE * port.dearest_price * port.step_h)
        else:
            self._steering.follow(trajectory, port.price_scale * port.step_h)

    def trajectory(self, program: Program) -> Floats:
        """Each flow, and what a MW more of it costs its link."""
        flows_mw = np.array([[each.value for each in flow] for flow in self._flows])
        rows = self._block.component("same_flows")
        price = 0 * flows_mw if rows is None else program.marginal_costs(rows)
        return np.array([flows_mw, price.reshape(flows_mw.shape)])

    def keeps_to(self, planned: Floats, found: Floats) -> Bools:
        return Steering.keeps_to(planned, found)

    def state_after(self, state: Floats, set_points: dict[str, float]) -> Floats:
        state = state.copy()
        carried_out = [set_points.setdefault(name, 0.0) for name in self._links.columns]
        state[:, np.isnan(state[0]).argmax()] = carried_out
        return state

    def _add_program(self) -> Any:
        block, program, steps = self._block, self._links.program, self._links.step_count
        bounds, row_bounds = (
            np.where(np.isfinite(each), each, None).T.tolist()  # type: ignore[call-overload]
            for each in (program.bounds, program.row_bounds)
        )
        block.x = pyo.Var(range(len(bounds)), bounds=lambda _, at: tuple(bounds[at]))
        x, matrix = list(block.x.values()), program.matrix
        block.rows, block.same_flows = pyo.ConstraintList(), pyo.ConstraintList()
        factors, places = matrix.data.tolist(), matrix.indices.tolist()
        for (first, end), (lower, upper) in zip(pairwise(matrix.indptr), row_bounds, strict=True):
            body = pyo.quicksum(factors[at] * x[places[at]] for at in range(first, end))
            block.rows.add(body == lower if lower == upper else (lower, body, upper))
        past = []
        for at, flow in enumerate(self._flows):
            own = x[at * steps : (at + 1) * steps]
            past += own[: self._done]
            for planned, each in zip(own[self._done :], flow, strict=True):
                planned.bounds = None, None  # the window has them, and would share their price
                block.same_flows.add(planned - each == 0)
        self._steering = Steering(block, "past", past)
        costs = zip(program.cost.tolist(), x, strict=True)
        return self._steering.cost + pyo.quicksum(cost * each for cost, each in costs if cost)
