"""The joint problem with another objective: the distance from a given schedule.

Three aims count in their order: active power, then reactive power, taps and voltages, then the
cost. Each weighs so much less than the one before that it only chooses among its ties.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from ieng.arrays import Floats
from ieng.case import series
from ieng.columns import column
from ieng.devices.link import Flow
from ieng.devices.lost_load.spec import SHED
from ieng.devices.tap.model import TapModel
from ieng.model.gas.data import GasData
from ieng.model.power.data import PowerData
from ieng.model.problems import Extensions, JointModel
from ieng.model.tuning import NearestTuning as Tuning

Weights = Mapping[str, tuple[float, float]]
"""By element, such as "sgen.3": of a MWh up and of a MWh down."""


class NearestModel(JointModel):
    def __init__(
        self,
        power: PowerData,
        gas: GasData | None,
        extensions: Extensions,
        given: pd.DataFrame,
        weights: Weights,
    ) -> None:
        super().__init__(replace(power, fineness=Tuning.FINENESS), gas, extensions)
        self._data, self._weights = power, weights
        stated = [1.0, *(each for pair in weights.values() for each in pair if each)]
        self._unit = max(min(stated), max(stated) / Tuning.WIDEST_WEIGHT)
        least = min(stated) / self._unit
        self._second, cost_weight = Tuning.SECOND * least, Tuning.THIRD * least
        self._ports = [self.power.scenarios[0].network.port]
        self._ports += [each.port for each in self.operators[1:]]
        for port in self._ports:
            port.cost_weight = cost_weight
            port.restart(break_ties=True)
        taps = cast(TapModel, self._ports[0].parts["tap"])
        taps.aim_at(given, self._prices("trafo.0.tap_pos")[0], cost_weight)
        model = self.model
        model.excess, model.within_excess = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
        with PauseGC():
            distance = pyo.quicksum(self._distances(given))
        model.objective.set_value(model.objective.expr - (1 - cost_weight) * model.cost + distance)

    def columns(self) -> dict[str, Floats]:
        """Every set point of the last solution."""
        converters, columns = self._data.devices, self._ports[0].columns()
        columns |= converters.columns(self.power.trade.read().clip(min=0))
        for gas in self.operators[1:]:
            columns |= gas.columns()
        return columns

    def _distances(self, given: pd.DataFrame) -> Iterator[Any]:
        flows = {column(*key, "p_mw"): each.p_mw for key, each in self.power.trade.flows.items()}
        ceilings: dict[str, Flow] = {}
        for port in self._ports:
            flows, ceilings = flows | port.decisions, ceilings | port.ceilings
        for name, flow in flows.items():
            targets = given[name].to_numpy() ** (2 if name.endswith(".vm_pu") else 1)
            up, down = self._prices(name)
            for t, (each, target) in enumerate(zip(flow, targets.tolist(), strict=True)):
                if not getattr(each, "fixed", False):
                    least, most = getattr(each, "bounds", (None, None))
                    most = ceilings[name][t].value if name in ceilings else most
                    yield self._distance(each - target, target, least, most, up, down)

    def _distance(
        self, change: Any, target: float, least: Any, most: Any, up: float, down: float
    ) -> Any:
        """A set point that can only fall or only rise needs no variable, and most are such."""
        if most is not None and target >= most:
            return -down * change
        if least is not None and target <= least:
            return up * change
        rise = self.model.excess.add()
        self.model.within_excess.add(change <= rise)
        return (up + down) * rise - down * change

    def _prices(self, name: str) -> Floats:
        """Of one unit up and one unit down, for one step."""
        data, (element, _, quantity) = self._data, name.rpartition(".")
        per_position = self._second * Tuning.POSITION * data.base_mw
        weights: Any = {
            "q_mvar": self._second,
            "tap_pos": per_position,
            "vm_pu": per_position / (2 * Tuning.POSITION_PU),
        }.get(quantity)
        if weights is None:
            usual = np.ones(2) / self._unit
            if quantity == SHED:  # the last resort, as in a run
                lost = series.price(data.case, data.grid.devices["lost_load"].price_per_mwh)
                usual[0] = max(lost.max() / data.price_scale, Tuning.WIDEST_WEIGHT)
            own = self._weights.get(element)
            weights = usual if own is None else (np.array(own) / self._unit).clip(min=self._second)
        return np.broadcast_to(weights, 2) * data.price_scale * data.step_h
