"""Model 2 in the robust loop: a hydrogen plant takes the place of the gas operator."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.bargaining.position import Position
from ieng.bargaining.power_agent import PowerAgent
from ieng.model.extension import Extension
from ieng.model.power.data import PowerData
from ieng.model.problems import OwnPlantModel
from ieng.physics.hydrogen_plant import check_hydrogen_plant
from ieng.robust.ccg import ColumnConstraintGeneration, Plan
from ieng.robust.local_search import LocalSearch
from ieng.robust.master import CentralMaster, MasterSolution
from ieng.robust.tuning import LEAST_SURPLUS
from ieng.verdict import Validation

_DRIFT_MW = 1e-6  # how far the converters' powers may be rounded in a step


@dataclass(frozen=True, eq=False)
class OwnPlant:
    plan: Plan
    position: Position  # of the power network, without the plant's cost
    schedule: pd.DataFrame  # of the converters and tanks
    validation: Validation


def run_own_plant(power: PowerAgent, alone: LocalSearch) -> OwnPlant | None:
    """The plant's best plan, or None if it does not earn its wear and its tanks."""
    data = power.data
    if data.devices.buys_gas.all():
        return None
    least_gain = LEAST_SURPLUS * data.cost_scale
    master = _PlantMaster(data, power.extension)
    loop = ColumnConstraintGeneration(power.subproblem, alone)
    criterion = loop.criterion
    # A plant that does not pay in the first scenarios needs no search of its own.
    criterion.seed(master)
    optimistic = master.solve(0.0)
    plant_cost = check_hydrogen_plant(data.case, master.schedule(optimistic.trade)).cost["power"]
    if criterion.cost(alone) - optimistic.power_cost - plant_cost < least_gain:
        return None

    plan = loop.best_plan(master)
    schedule = master.schedule(plan.search.trade)
    validation = check_hydrogen_plant(data.case, schedule)
    if criterion.cost(alone) - criterion.cost(plan.search) - validation.cost["power"] < least_gain:
        return None
    return OwnPlant(plan, power.position(plan), schedule, validation)


class _PlantMaster(CentralMaster):
    """The converters are the first stage, as in a trade, and the other devices follow from them."""

    def __init__(self, data: PowerData, extension: Extension | None) -> None:
        self._model = OwnPlantModel(data, extension)
        super().__init__(self._model)
        self._columns: dict[bytes, dict[str, Floats]] = {}

    def schedule(self, trade: Floats) -> pd.DataFrame:
        """Of a trade that was found here."""
        data = self._operator.data
        columns = data.devices.columns(trade) | self._columns[trade.tobytes()]
        return pd.DataFrame(columns, index=data.case.times)

    def _solve(self, tolerance: float) -> MasterSolution:
        rounded = super()._solve(tolerance)
        exact = self._operator.trade.read().clip(0, self._operator.data.devices.rating_mw)
        # A closed loop has no gas network to make up for rounding.
        drift_mw = np.abs(rounded.trade - exact).sum(axis=0)
        trade = np.where(drift_mw < _DRIFT_MW, rounded.trade, exact)
        self._columns[trade.tobytes()] = self._model.plant.port.columns()
        return replace(rounded, trade=trade)
