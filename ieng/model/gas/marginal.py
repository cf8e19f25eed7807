"""What hydrogen is worth where it can enter, and what the gas network's limits cost.

Where no hydrogen is made, any value between its best use and its cost of making fits the duals. A
small gift of hydrogen at each junction picks the lower end, which is the worth of one more MWh.
"""

import numpy as np

from ieng.arrays import Floats
from ieng.columns import column
from ieng.errors import InfeasibleError, NotConvergedError
from ieng.model.gas.data import GasData
from ieng.model.gas.operator import GasOperator
from ieng.model.trade import TradeTerms
from ieng.solver.repair import RepairedProgram
from ieng.solver.values import assign

_GIFT = 3e-4  # of the largest trade: well above the solver's noise
_NO_ROOM = 30.0  # in price scales: a value this far below zero is that of a limit giving way


def gas_marginal_columns(
    data: GasData,
    operator: GasOperator,
    terms: TradeTerms,
    solver: RepairedProgram,
    trade: Floats,
    marginal_cost: Floats,
) -> dict[str, Floats]:
    """The trade may adapt to the gift, at the `marginal_cost` of each MW that both agreed on."""
    if not data.injection_junctions:
        return {}
    block, step_h = operator.block, data.devices.step_h
    size_mw = float(trade.max()) or min(float(data.most_mw.max()), data.base_mw) or data.base_mw
    operator.trade.hold_modes_of(trade)  # where a converter is off, its marginal cost is arbitrary
    terms.set(-marginal_cost, np.full(trade.shape, data.price_scale * step_h / size_mw), trade)
    assign(block.gift_mw, _GIFT * size_mw)
    try:
        solver.solve()
    except (InfeasibleError, NotConvergedError):  # a user's own constraint may forbid the gift
        return {}
    finally:
        assign(block.gift_mw, 0.0)
    values = -solver.program.marginal_costs(block.hydrogen_balance) / step_h
    values = values.reshape(len(data.injection_junctions), -1)
    has_room = values > -_NO_ROOM * data.price_scale
    names = (column("junction", junction, "lam_h2") for junction in data.injection_junctions)
    costs = operator.network.limit_costs(solver.program)
    return dict(zip(names, values * has_room, strict=True)) | {
        name: cost * has_room.all(axis=0) for name, cost in costs.items()
    }
