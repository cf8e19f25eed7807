"""The paper's Model 2: the power operator runs the gas operator's devices, with no gas network.

Pure hydrogen goes from every device that makes it to every device that takes or burns it, and
none is bought or vented.
"""

from typing import Any

import pyomo.environ as pyo

from ieng.case.inputs import CaseInputs
from ieng.model.gas.operator import REACH, add_gas_devices
from ieng.model.power.data import PowerData


class HydrogenPlant:
    """Fills `block`, and stands where a gas operator would."""

    def __init__(self, block: pyo.Block, data: PowerData) -> None:
        self.block, converters = block, data.devices
        self.trade, port = add_gas_devices(
            block, CaseInputs(data.case), converters, REACH * converters.rating_mw, data.price_scale
        )

        @block.Constraint(block.steps)
        def hydrogen_balance(block: pyo.Block, t: int) -> Any:
            return sum(each.factor * each.flow[t] for each in port.hydrogen + port.fuel) == 0

        block.cost = pyo.Expression(expr=sum(port.step_costs) + port.horizon_cost)
        self.objective = block.cost + port.penalty()
        self.port, self.advance = port, port.advance
        # The balance decides what is stored, and a price on ties would enter the marginal costs.
        self.release()

    def release(self) -> bool:
        self.port.restart(break_ties=False)
        return True
