"""Everything that the power operator's models look up, gathered once."""

from dataclasses import dataclass

import numpy as np

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.uncertainty import UncertaintySet, uncertainty_set
from ieng.grids.power.arrays import PowerGrid
from ieng.grids.power.convert import power_grid
from ieng.model.power.topology import Loops, find_loops, flow_scales
from ieng.model.trade import Devices
from ieng.timing import phase


@dataclass(frozen=True)
class PowerData:
    case: Case
    grid: PowerGrid
    devices: Devices
    uncertainty: UncertaintySet
    loops: Loops
    flow_scale: Floats
    base_mw: float
    import_price: Floats
    export_price: Floats
    curtailment_cost: Floats
    price_scale: float

    @classmethod
    def of(cls, case: Case) -> "PowerData":
        with phase("load"):
            grid, devices = power_grid(case), Devices.of(case)
            device_mw = np.zeros(len(grid.nodes.shunt))
            for key, rating in zip(devices.keys, devices.rating_mw.ravel(), strict=True):
                if key in grid.device_node:
                    device_mw[grid.device_node[key]] += rating
            loops = find_loops(grid)
            flow_scale, base_mw = flow_scales(grid, loops, device_mw)
            prices = [
                read(case)
                for read in (series.import_price, series.export_price, series.curtailment_cost)
            ]
            return cls(
                case=case,
                grid=grid,
                devices=devices,
                uncertainty=uncertainty_set(case),
                loops=loops,
                flow_scale=flow_scale,
                base_mw=base_mw,
                import_price=prices[0],
                export_price=prices[1],
                curtailment_cost=prices[2],
                price_scale=float(np.abs(prices).max()) or 1.0,
            )

    @property
    def step_count(self) -> int:
        return self.devices.step_count

    @property
    def step_h(self) -> float:
        return self.devices.step_h

    @property
    def cost_scale(self) -> float:
        """What one step costs at the network's full power and the highest price."""
        return self.price_scale * self.base_mw * self.step_h

    def forecast(self) -> Floats:
        """The deviation of an exact forecast."""
        return np.zeros((len(self.uncertainty.groups), self.step_count))
