"""What the exchange at a slack costs, where one meter runs either forwards or backwards.

While export is no dearer than import, the cost is the greater of two lines, which is convex. Under
a feed-in tariff it is the lesser. A small integer program then chooses each step's direction. It
holds the batteries behind the meter, and all else as a demand that falls as the price rises.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ieng.arrays import Bools, Floats, Ints
from ieng.devices.battery.model import BatteryModel, balance
from ieng.errors import NotConvergedError
from ieng.model.power.data import PowerData
from ieng.model.tuning import MeterTuning as Tuning
from ieng.solver.highs import Highs
from ieng.solver.program import add_parameter, assign, read
from ieng.solver.repair import Progress, Samples, Search


class Meter:
    """Adds `block.exchange_cost`, in cost scales. Arrays are [slack, step]."""

    def __init__(self, block: pyo.Block, data: PowerData, batteries: BatteryModel | None) -> None:
        """`batteries` is None where the steps are independent."""
        self._block, self._data, self._batteries = block, data, batteries
        self._is_open = data.export_price > data.import_price
        self.exporting = np.zeros((len(block.slack_nodes), data.step_count), bool)
        self._is_chosen = False
        block.exchange_cost = pyo.Var(block.slack_nodes, block.steps)
        open_steps = np.flatnonzero(self._is_open).tolist()
        add_parameter(block, "meter_price", block.slack_nodes, open_steps)
        tariffs = np.array([data.import_price, data.export_price]).tolist()

        @block.Constraint(block.slack_nodes, (0, 1), block.steps)
        def exchange_tariff(block: pyo.Block, n: int, tariff: int, t: int) -> Any:
            if self._is_open[t] and tariff:
                return pyo.Constraint.Skip
            price = block.meter_price[n, t] if self._is_open[t] else tariffs[tariff][t]
            cost = price * data.step_h / data.cost_scale * block.import_mw[n, t]
            return cost - block.exchange_cost[n, t] <= 0

    def begin(self) -> None:
        self._is_chosen = not self._is_open.any()
        self._charge(self._data.import_price)

    def search(self) -> Search:
        """See how all but the batteries answer each price, then plan the directions."""
        if self._is_chosen:
            return
        data, samples = self._data, Samples()
        plan = MeterPlan(data, self._batteries)

        def sample() -> None:
            storage_mw = read(self._block.storage_mw, data.step_count)
            samples.add(self._price, self._import_mw() - plan.at_slacks(storage_mw))

        sample()
        price = data.export_price
        for _ in range(1 + Tuning.MOST_HALVINGS):
            self._charge(price)
            yield
            sample()
            price, doubt = samples.widest_doubt()
            doubt *= data.step_h * plan.can_go_either_way(samples.in_order()[1])
            if doubt.max() < Tuning.DOUBT * data.cost_scale:
                break
        self.direct(plan.exporting(*samples.in_order()))
        yield

    def advance(self) -> Progress:
        """A meter that runs against its chosen direction is cheaper at the other price."""
        if not (self._is_chosen and self._is_open.any()):
            return Progress.SETTLED
        against = np.where(self.exporting, 1, -1) * self._import_mw() * self._is_open
        if not (turned := against > Tuning.STANDSTILL * self._data.base_mw).any():
            return Progress.SETTLED
        self.direct(self.exporting ^ turned)
        return Progress.PHYSICAL

    def direct(self, exporting: Bools) -> None:
        self.exporting, self._is_chosen = exporting & self._is_open, True
        self._charge(np.where(exporting, self._data.export_price, self._data.import_price))

    def _import_mw(self) -> Floats:
        return read(self._block.import_mw, self._data.step_count)

    def _charge(self, price: Floats) -> None:
        self._price = np.where(self._is_open, price, self._data.import_price) + 0 * self.exporting
        assign(self._block.meter_price, self._price[:, self._is_open])


class MeterPlan:
    """Samples are arrays [sample, slack, step], by rising price."""

    def __init__(self, data: PowerData, batteries: BatteryModel | None) -> None:
        self._data, self._model, table = data, batteries, data.grid.batteries
        node = np.array([data.grid.bus_node[bus] for bus in table.bus.tolist()], np.int64)
        is_planned = batteries is not None
        self._behind = (data.grid.slacks.node[:, None] == _nearest_slack(data)[node]) & is_planned

    def at_slacks(self, by_battery: Floats) -> Floats:
        return self._behind @ by_battery

    def can_go_either_way(self, demand_mw: Floats) -> Bools:
        least_mw, most_mw = self._reach(demand_mw)
        return (least_mw < 0) & (most_mw > 0) & (self._data.export_price > self._data.import_price)

    def exporting(self, price: Floats, demand_mw: Floats) -> Bools:
        """[slack, step]"""
        demand_mw = np.minimum.accumulate(demand_mw)  # it can rise only by the batteries' losses
        least_mw, most_mw = self._reach(demand_mw)
        exporting, is_open = most_mw <= 0, self.can_go_either_way(demand_mw)
        for s in np.flatnonzero(is_open.any(axis=1)).tolist():
            reach_mw = most_mw[s].clip(min=0), -least_mw[s].clip(max=0)
            exporting[s] = self._solve(s, price[:, s], demand_mw[:, s], reach_mw, is_open[s])
        return exporting

    def _reach(self, demand_mw: Floats) -> tuple[Floats, Floats]:
        """The least and the most that can be imported."""
        table = self._data.grid.batteries
        return (
            demand_mw.min(axis=0) - self.at_slacks(table.max_discharge_mw[:, None]),
            demand_mw.max(axis=0) + self.at_slacks(table.max_charge_mw[:, None]),
        )

    def _solve(
        self, s: int, price: Floats, demand_mw: Floats, reach: tuple[Floats, Floats], is_open: Bools
    ) -> Bools:
        data, slacks = self._data, self._data.grid.slacks
        program, each = _Program(data.step_count), sparse.identity(data.step_count)
        bought = program.add(data.import_price, 0, reach[0].clip(max=slacks.max_import_mw[s]))
        sold = program.add(-data.export_price, 0, reach[1].clip(max=slacks.max_export_mw[s]))
        unserved = program.add(Tuning.UNSERVED_PRICE * data.price_scale, 0, reach[0])
        # What is spilled at a negative price is in the demand already, and must not earn again.
        spilled = program.add(np.maximum(data.curtailment_cost, -price[0]).clip(min=0), 0, reach[1])
        terms = {bought: each, sold: -each, unserved: each, spilled: -each}
        for worth, width in zip(
            (price[1:] + price[:-1]) / 2, -np.diff(demand_mw, axis=0), strict=True
        ):
            terms[program.add(-worth, 0, width)] = -each
        for rows in self._pools(s):
            charge, discharge = self._add_battery(program, rows)
            terms |= {charge: -each, discharge: each}
        program.require(terms, demand_mw[-1], demand_mw[-1])

        forwards = program.add(0, 0, 1)
        most_bought, most_sold = (sparse.diags(mw * is_open) for mw in reach)
        only_open = sparse.diags(1.0 * is_open)
        program.require({bought: only_open, forwards: -most_bought}, -np.inf, 0)
        program.require({sold: only_open, forwards: most_sold}, -np.inf, reach[1] * is_open)
        gap = Tuning.GAP * data.price_scale * data.base_mw * data.step_count
        if (chosen := program.solve(forwards, is_open, gap)) is None:
            return demand_mw.mean(axis=0) < 0
        return np.where(is_open, chosen == 0, reach[0] == 0)

    def _pools(self, s: int) -> list[Ints]:
        """Many batteries are planned as a few, each made of those that last about as long."""
        table = self._data.grid.batteries
        rating_mw = table.max_charge_mw + table.max_discharge_mw
        rows = np.flatnonzero(self._behind[s] & (rating_mw > 0))
        rows = rows[np.argsort(table.max_e_mwh[rows] / rating_mw[rows], kind="stable")]
        return [each for each in np.array_split(rows, Tuning.MOST_POOLS) if len(each)]

    def _add_battery(self, program: "_Program", rows: Ints) -> tuple[int, int]:
        """Its levels begin and end as in the last solution."""
        assert self._model is not None
        table, steps = self._data.grid.batteries, self._data.step_count
        fill, drain, kept, wear, fee = (
            np.average(each[rows], weights=table.max_e_mwh[rows])
            for each in (
                *balance(table, self._data.step_h),
                table.retention,
                table.wear_cost_per_mwh,
                table.fee_per_mwh,
            )
        )
        charge = program.add(wear + fee, 0, table.max_charge_mw[rows].sum())
        discharge = program.add(wear, 0, table.max_discharge_mw[rows].sum())
        lowest, highest = (
            table.floor_mwh[rows].sum(axis=0),
            np.full(steps, table.max_e_mwh[rows].sum()),
        )
        lowest[-1] = highest[-1] = self._model.levels.read()[rows, -1].sum()
        level = program.add(
            0,
            lowest - Tuning.LEVEL_SLACK * highest.max(),
            highest + Tuning.LEVEL_SLACK * highest.max(),
        )
        each, start = sparse.identity(steps), np.zeros(steps)
        start[0] = kept * self._model.from_mwh[rows].sum()
        change = each - kept * sparse.eye(steps, k=-1)
        program.require(
            {level: change, charge: -fill * each, discharge: drain * each}, start, start
        )
        return charge, discharge


class _Program:
    """An integer program whose variables and constraints come one for each step."""

    def __init__(self, steps: int) -> None:
        self._steps, self._program = steps, Highs()

    def add(self, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> int:
        columns = self._program.add_columns(np.full(self._steps, cost, float), lower, upper)
        return int(columns[0]) // self._steps

    def require(
        self, terms: dict[int, sparse.spmatrix], lower: ArrayLike, upper: ArrayLike
    ) -> None:
        nothing = sparse.csr_matrix((self._steps, self._steps))
        blocks = [terms.get(at, nothing) for at in range(self._program.size // self._steps)]
        rows = sparse.hstack(blocks, format="csr")
        rows.eliminate_zeros()
        self._program.add_rows(rows, lower, upper)

    def solve(self, binary: int, steps: Bools, gap: float) -> Floats | None:
        """The values of a variable that is 0 or 1 in these steps. None if none were found."""
        columns = binary * self._steps + np.arange(self._steps)
        try:
            found = self._program.solve_integer(columns[steps], gap)
        except NotConvergedError:  # the directions then stay as they are, and no bound is stated
            return None
        return None if found is None else found.values[columns]


def _nearest_slack(data: PowerData) -> Ints:
    """[node]"""
    lines, count = data.grid.branches, len(data.grid.nodes.shunt)
    graph = sparse.csr_matrix(
        (np.abs(lines.impedance), (lines.from_node, lines.to_node)), (count, count)
    )
    return dijkstra(graph, False, data.grid.slacks.node, return_predecessors=True, min_only=True)[2]
