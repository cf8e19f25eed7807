"""What ties the steps of the power operator's dispatch together.

A proof bounds each step on its own, and joins the steps by the linear program of the links. So a
row or a cost that spans steps and is in no link voids the proof. It is found, and still solved.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_variables, polynomial_degree
from pyomo.repn import generate_standard_repn
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet

from ieng.arrays import Bools, Floats, Ints
from ieng.errors import NotConvergedError
from ieng.solver.highs import Highs
from ieng.solver.program import Program, add_parameter, assign, read

Flow = Sequence[Any]
"""One Pyomo variable for each step, in MW or Mvar."""

_ROUNDING = 1e-6  # of the network's power, by which the solver may have missed a row
LEAST_GAIN = 0.005  # answer: of the price scale, per MWh; for less, a link keeps to its plan
ON_PLAN = 5e-6  # answer: MW or MWh; within what the replay allows, as it may not be made up for
_LARGE_MWH = 1e3  # a higher level would cost the solver the digits that the replay checks


class Resumable(Protocol):
    """A link that can begin at any step, from the state that the steps before have left.

    Its trajectory is what a solution does with that state, as an array whose last axis is the step.
    """

    first_state: Floats
    is_linked: bool  # False if no step bears on the cost of a later one

    def resume(self, state: Floats, trajectory: Floats | None = None) -> None:
        """Solve towards the end of the horizon or, given one step of a trajectory, along that.

        The last axis of both has an entry for each window of the problem.
        """

    def trajectory(self, program: Program) -> Floats:
        """Of the last solution."""

    def keeps_to(self, planned: Floats, found: Floats) -> Bools:
        """[step]: whether two trajectories agree."""

    def state_after(self, state: Floats, set_points: dict[str, float]) -> Floats:
        """One step is carried out. Set points that the state calls for are added if missing."""


@dataclass(frozen=True, eq=False)
class Link:
    """Linear `rows` and a linear `cost`, in `flows` and in variables that only the link has."""

    flows: Sequence[Flow] = ()
    rows: Sequence[pyo.Constraint] = ()
    cost: Any = 0
    either: tuple[Flow, Flow] = ((), ())  # of two variables in the same place, one must be zero
    resumable: Resumable | None = None  # without it, a simulation resumes it by its flows

    @property
    def expressions(self) -> list[Any]:
        return [self.cost, *(row.body for rows in self.rows for row in rows.values())]


@dataclass(frozen=True)
class LinkProgram:
    """Minimise `cost` x + `constant`, with x and `matrix` x within their bounds.

    x is in units of the network's power, and begins with the flows. Costs are in cost scales.
    """

    matrix: sparse.csr_matrix
    row_bounds: Floats  # [lower or upper, row]
    bounds: Floats  # [lower or upper, column]
    cost: Floats
    constant: float
    either: Ints  # [2, pair] columns
    flow_count: int  # each has a column for each step

    @classmethod
    def of(cls, links: Sequence[Link], base_mw: float, cost_scale: float) -> "LinkProgram":
        """Each of the links must be one that `is_linear`."""
        flows = [flow for link in links for flow in link.flows]
        columns = ComponentMap((each, at) for at, each in enumerate(chain(*flows)))
        rows = [row for link in links for each in link.rows for row in each.values()]
        bodies = (sum(link.cost for link in links), *(row.body for row in rows))
        forms = [generate_standard_repn(body, quadratic=False) for body in bodies]
        entries = [
            (coefficient, row, columns.setdefault(variable, len(columns)))
            for row, form in enumerate(forms)
            for coefficient, variable in zip(form.linear_coefs, form.linear_vars, strict=True)
        ]
        values, *places = np.reshape(entries, (-1, 3)).T
        shape = len(forms), len(columns)
        matrix = sparse.csr_matrix((values, tuple(np.array(places, np.int64))), shape)
        constants = np.array([form.constant for form in forms], float)
        pairs = [pair for link in links for pair in zip(*link.either, strict=True)]
        return cls(
            matrix[1:],
            (_bounds(rows) - constants[1:]) / base_mw,
            _bounds(columns) / base_mw,
            matrix[0].toarray().ravel() * base_mw / cost_scale,
            constants[0] / cost_scale,
            np.array([[columns[each] for each in pair] for pair in pairs], np.int64)
            .reshape(-1, 2)
            .T,
            len(flows),
        )

    def least_cost(self, slopes: Floats, flows: Floats | None = None) -> float:
        """With these further slopes on the flows, which are free or given. All are scaled."""
        if not len(self.cost):
            return self.constant
        highs = Highs()
        columns = highs.add_columns(
            self.cost + np.pad(slopes.ravel(), (0, len(self.cost) - slopes.size)), *self.bounds
        )
        highs.add_rows(self.matrix, *self.row_bounds)
        if flows is not None:
            highs.bound(columns[: flows.size], flows.ravel() - _ROUNDING, flows.ravel() + _ROUNDING)
        highs.run()
        if not highs.is_optimal:
            raise NotConvergedError("The program of the links has no optimum.")
        return self.constant + highs.getInfo().objective_function_value

    def flows(self, step_count: int) -> sparse.csr_matrix:
        """Takes the flows [flow, step] out of x."""
        return sparse.eye(self.flow_count * step_count, len(self.cost), format="csr")


def is_linear(link: Link, in_steps: Container[int]) -> bool:
    """Whether a proof can take the link. `in_steps` has the id of each variable of some step.

    It may hold no parameter, since the trade and the outcome would then change its program.
    """
    flows = {id(each) for each in chain(*link.flows)}
    return all(
        polynomial_degree(each) in (0, 1)
        and all(
            not variable.fixed and (id(variable) in flows or id(variable) not in in_steps)
            for variable in identify_variables(each)
        )
        for each in link.expressions
    )


def sort_into_steps(
    by_step: Sequence[Iterable[Any]], rows: Mapping[str, Iterable[Any]]
) -> tuple[DisjointSet, str]:
    """The variables outside the links, and the first kind with one of `rows` that joins two steps.

    `by_step` has the expressions through which each step acts on the network and on the cost.
    """
    steps, sets = range(len(by_step)), DisjointSet(range(len(by_step)))

    def join(*keys: int) -> None:
        for key in keys:
            sets.add(key)
            sets.merge(keys[0], key)

    for step, expressions in enumerate(by_step):
        join(step, *(key for each in expressions for key in _variables(each)))
    for kind, own in {"a device": (), **rows}.items():
        for row in own:
            join(*_variables(row.expr))
        if len({sets[step] for step in steps}) < len(steps):
            return sets, kind
    return sets, ""


def _variables(expression: Any) -> Iterator[int]:
    return map(id, identify_variables(expression, include_fixed=False))


def _bounds(components: Iterable[Any]) -> Floats:
    bounds = np.array([(each.lb, each.ub) for each in components], float).reshape(-1, 2)
    return np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T


class Levels:
    """`block.<name>[key, t]`, the energy after step t, and `balance`: e[t] = k e[t-1] + gain[t]"""

    def __init__(
        self,
        block: pyo.Block,
        name: str,
        keys: Sequence[Any],
        limits_mwh: tuple[Floats, Floats],
        start_mwh: Floats,
        end_mwh: Floats | None,
        gain_mwh: Callable[[Any, int], Any],
        retention: ArrayLike = 1.0,
        firsts: Container[int] = (0,),
    ) -> None:
        """The limits broadcast to [key, step]. With no `end_mwh`, they hold the last level too.

        The steps `firsts` begin at `start_mwh`.
        """
        self._steps = len(block.steps)
        self._origin = np.where(start_mwh > _LARGE_MWH, start_mwh, 0.0)
        row, origin = {key: at for at, key in enumerate(keys)}, self._origin.tolist()
        lower, upper = (limit + np.zeros((len(keys), self._steps)) for limit in limits_mwh)
        if end_mwh is not None:
            lower[:, -1] = upper[:, -1] = end_mwh
        bounds = (np.stack([lower, upper], axis=-1) - self._origin[:, None, None]).tolist()
        level = self._level = pyo.Var(keys, block.steps, bounds=lambda _, k, t: bounds[row[k]][t])
        if self._origin.any():
            block.add_component(f"{name}_above_start", level)
            stored = pyo.Expression(
                keys, block.steps, rule=lambda _, k, t: origin[row[k]] + level[k, t]
            )
        else:
            stored = level
        block.add_component(name, stored)
        start = (start_mwh - self._origin).tolist()
        kept = np.broadcast_to(retention, len(keys)).tolist()

        def balance(_: pyo.Block, key: Any, t: int) -> Any:
            at = row[key]
            before = start[at] if t in firsts else level[key, t - 1]
            left = kept[at] * before + (kept[at] - 1) * origin[at]
            return level[key, t] == left + gain_mwh(key, t)

        self.balance = pyo.Constraint(keys, block.steps, rule=balance)
        block.add_component(f"{name}_balance", self.balance)

    def read(self) -> Floats:
        return self._origin[:, None] + read(self._level, self._steps)


class Steering:
    """In place of a link: each flow has a price, and straying from a target has another."""

    def __init__(self, parent: pyo.Block, name: str, flows: Sequence[Any]) -> None:
        parent.add_component(name, block := pyo.Block())
        self._block, places = block, range(len(flows))
        add_parameter(block, "price", places)
        add_parameter(block, "target_mw", places)
        add_parameter(block, "pull")
        block.distance = pyo.Var(places)

        @block.Constraint(places, (-1, 1))
        def distance_from_target(block: pyo.Block, at: int, sign: int) -> Any:
            return sign * (flows[at] - block.target_mw[at]) <= block.distance[at]

        self.cost = pyo.quicksum(
            block.price[at] * flows[at] + block.pull * block.distance[at] for at in places
        )

    def set(self, price: Floats, target_mw: Floats, pull: float) -> None:
        """Both prices are per MW."""
        assign(self._block.price, price)
        assign(self._block.target_mw, target_mw)
        assign(self._block.pull, pull)

    def follow(self, trajectory: Floats, price_scale: float) -> None:
        """Of [the flows or their prices, flow, step]."""
        self.set(trajectory[1], trajectory[0], LEAST_GAIN * price_scale)

    @staticmethod
    def keeps_to(planned: Floats, found: Floats) -> Bools:
        return (np.abs(found - planned)[0] <= ON_PLAN).all(axis=0)
