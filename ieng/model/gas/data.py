"""Everything that the gas operator's models look up, gathered once."""

from dataclasses import dataclass

import numpy as np

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.settings import HydrogenTank
from ieng.errors import NotConvergedError
from ieng.grids.gas.convert import gas_grid
from ieng.model.gas.limits import GasLimits
from ieng.model.gas.state import GasFlow, GasPoint
from ieng.model.trade import Devices
from ieng.timing import phase


@dataclass(frozen=True)
class GasData:
    case: Case
    devices: Devices
    junction_of: dict[tuple[str, str], int]  # of the electrolysers and fuel cells that are supplied
    tanks: tuple[HydrogenTank, ...]
    injection_junctions: list[int]
    offtake_junctions: list[int]
    largest_fuel_mw: Floats  # [decision], zero for hydrogen
    largest_decision_mw: float
    flow: GasFlow
    idle: GasPoint
    limits: GasLimits
    price: Floats

    @classmethod
    def of(cls, case: Case) -> "GasData":
        settings = case.settings.gas
        assert settings is not None
        with phase("load"):
            grid, devices = gas_grid(case), Devices.of(case)
            node = grid.junction_node
            every = (*devices.electrolysers, *devices.fuel_cells)
            junction_of = {
                key: device.junction
                for key, device in zip(devices.keys, every, strict=True)
                if device.junction is not None and device.junction in node
            }
            injections, offtakes = (
                sorted({junction for key, junction in junction_of.items() if key[0] == kind})
                for kind in ("electrolyser", "fuel_cell")
            )
            fuel_mw = [
                sum(c.max_p_mw / c.efficiency for c in devices.fuel_cells if c.junction == junction)
                for junction in offtakes
            ]
            largest = max([*fuel_mw, *devices.rating_mw.ravel().tolist(), 1e-6])
            throughput = (grid.nodes.demand_mw + grid.nodes.source_mw).sum(axis=0).max()
            flow = GasFlow(
                grid,
                np.array([node[junction] for junction in injections], np.int64),
                np.array([node[junction] for junction in offtakes], np.int64),
                float(throughput + largest),
            )
            idle = flow.start(np.zeros((len(injections) + len(offtakes), len(case.times))))
            if idle is None:
                raise NotConvergedError("The optimiser's gas flow found no solution without trade.")
            return cls(
                case=case,
                devices=devices,
                junction_of=junction_of,
                tanks=settings.hydrogen_tank,
                injection_junctions=injections,
                offtake_junctions=offtakes,
                largest_fuel_mw=np.array([0.0] * len(injections) + fuel_mw),
                largest_decision_mw=largest,
                flow=flow,
                idle=idle,
                limits=GasLimits(flow, settings, idle),
                price=series.gas_price(case),
            )

    @property
    def cost_scale(self) -> float:
        """What the largest device's gas costs in one step at the highest price."""
        price_scale = max(float(np.abs(self.price).max()), 1.0)
        return price_scale * self.largest_decision_mw * self.devices.step_h

    @property
    def standalone_cost(self) -> float:
        """Without trade there is nothing to decide: the gates supply what the sources do not."""
        nodes = self.flow.grid.nodes
        bought_mw = (nodes.demand_mw - nodes.source_mw).sum(axis=0)
        return float(self.price @ bought_mw) * self.devices.step_h
