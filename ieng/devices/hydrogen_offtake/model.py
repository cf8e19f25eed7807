"""An offtake buys 0 <= p <= max_p_mw of the hydrogen at its junction, before that is blended."""

from collections.abc import Sequence

import pyomo.environ as pyo

from ieng.devices.hydrogen_offtake.spec import HYDROGEN_OFFTAKE, HydrogenOfftake
from ieng.devices.ports import GasPort


def add_to_gas(port: GasPort, offtakes: Sequence[HydrogenOfftake]) -> None:
    block, names = port.block, [offtake.name for offtake in offtakes]
    block.hydrogen_offtake_mw = pyo.Var(names, block.steps, within=pyo.NonNegativeReals)
    for offtake in offtakes:
        sold_mw = port.set_point(HYDROGEN_OFFTAKE, block.hydrogen_offtake_mw, offtake.name)
        port.cap(sold_mw, port.series(offtake.max_p_mw))
        port.take_hydrogen(offtake.junction, sold_mw)
        port.add_cost(sold_mw, -port.series(offtake.price_per_mwh), "hydrogen_sales")
