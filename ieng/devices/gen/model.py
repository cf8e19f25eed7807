"""A gen feeds min_p_mw <= p <= max_p_mw. Its voltage and reactive power belong to its node."""

import pyomo.environ as pyo

from ieng.devices.gen.spec import GEN, Gens
from ieng.devices.ports import PowerPort


def add_to_power(port: PowerPort, gens: Gens) -> None:
    block, active = port.block, gens.active
    block.gens = pyo.Set(initialize=active.index.tolist())
    block.gen_mw = pyo.Var(block.gens, block.steps)
    for row, index in enumerate(block.gens):
        p_mw = port.set_point(GEN, block.gen_mw, index)
        port.dispatch(p_mw, active, row, "generation_cost")
        port.feed(int(active.bus[row]), p_mw)
    port.add_cost([1.0] * len(block.steps), gens.fixed_cost.sum(axis=0), "generation_cost")
