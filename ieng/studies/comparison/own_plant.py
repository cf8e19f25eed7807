"""Model 2 in the robust loop: a hydrogen plant takes the place of the gas operator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ieng.arrays import Floats
from ieng.bargaining.position import Position
from ieng.bargaining.power_agent import PowerAgent
from ieng.bargaining.tuning import LEAST_SURPLUS
from ieng.model.hydrogen_plant import HydrogenPlant
from ieng.model.power.data import PowerData
from ieng.model.power.operator import PowerOperator
from ieng.physics.hydrogen_plant import check_hydrogen_plant
from ieng.robust.ccg import ColumnConstraintGeneration, Plan
from ieng.robust.local_search import LocalSearch
from ieng.robust.master import Master, MasterSolution
from ieng.solver.repair import RepairedProgram
from ieng.verdict import Validation

_DRIFT_MW = 2e-6  # the hydrogen that rounding the converters' powers may add or lose in a step


@dataclass(frozen=True, eq=False)
class OwnPlant:
    plan: Plan
    position: Position  # of the power network, without the plant's cost
    schedule: pd.DataFrame  # of the converters and tanks
    validation: Validation


def run_own_plant(power: PowerAgent, alone: LocalSearch) -> OwnPlant | None:
    """The plant's best plan, or None if it does not earn its wear and its tanks."""
    data = power.data
    if not (data.devices.electrolysers and data.devices.fuel_cells):
        return None
    least_gain = LEAST_SURPLUS * data.cost_scale
    master = _PlantMaster(data)
    # A plant that cannot improve on the worst outcome without it needs no search of its own.
    master.add(alone.worst)
    optimistic = master.solve(0.0)
    plant_cost = check_hydrogen_plant(data.case, master.schedule(optimistic.trade)).cost["power"]
    if alone.worst.cost - optimistic.power_cost - plant_cost < least_gain:
        return None

    plan = ColumnConstraintGeneration(power.subproblem, alone).best_plan(master)
    schedule = master.schedule(plan.search.trade)
    validation = check_hydrogen_plant(data.case, schedule)
    if alone.worst.cost - plan.search.worst.cost - validation.cost["power"] < least_gain:
        return None
    return OwnPlant(plan, power.position(plan), schedule, validation)


class _PlantMaster(Master):
    """The converters are the first stage, as in a trade, and the tanks follow from them."""

    def __init__(self, data: PowerData) -> None:
        settings = data.case.settings
        assert settings.gas is not None
        model = self._model = pyo.ConcreteModel()
        model.power, model.plant = pyo.Block(), pyo.Block()
        operator = PowerOperator(model.power, data, None, fixed_trade=False)
        self._plant = HydrogenPlant(
            model.plant, model.power, data.devices, settings.gas.hydrogen_tank
        )
        model.cost = pyo.Expression(expr=model.power.cost + model.plant.cost)
        model.objective = pyo.Objective(expr=model.cost + model.power.penalty)
        rounds = settings.solver.max_repair_rounds
        super().__init__(operator, RepairedProgram(model, [operator], data.cost_scale, rounds))
        self._tanks: dict[bytes, dict[str, Floats]] = {}

    def schedule(self, trade: Floats) -> pd.DataFrame:
        """Of a trade that was found here."""
        data = self._operator.data
        columns = data.devices.columns(trade) | self._tanks[trade.tobytes()]
        return pd.DataFrame(columns, index=data.case.times)

    def _solve(self, tolerance: float) -> MasterSolution:
        self._solver.solve()
        devices = self._operator.data.devices
        exact = self._operator.trade.read().clip(0, devices.rating_mw)
        rounded = devices.rounded(exact)
        # A closed loop has no gas network to make up for rounding.
        trade = np.where(
            np.abs(self._plant.hydrogen_mw(rounded - exact)) < _DRIFT_MW, rounded, exact
        )
        self._tanks[trade.tobytes()] = self._plant.columns()
        margins = self._plant.margins(self._solver.program)
        return MasterSolution(trade, pyo.value(self._operator.block.cost), margins, 0.0)

    def _joint_cost(self) -> Any:
        return self._model.cost
