"""What the exchange at a slack costs, where one meter runs either forwards or backwards.

While export is no dearer than import, the cost is the greater of two lines, which is convex. Under
a feed-in tariff it is the lesser. Such a step has one price, that of the direction chosen for it.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ieng.arrays import Bools, Floats
from ieng.devices.battery.model import BatteryModel
from ieng.model.power.choices.meter_plan import MeterPlan
from ieng.model.power.choices.samples import Samples, Search
from ieng.model.power.data import PowerData
from ieng.model.tuning import MeterTuning as Tuning
from ieng.solver.repair import Progress
from ieng.solver.values import add_parameter, assign, read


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
