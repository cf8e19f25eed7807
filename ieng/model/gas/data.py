"""Everything that the gas operator's models look up, gathered once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.plant import has_pipes, is_plant
from ieng.case.uncertainty import demand_outcomes, sink_band
from ieng.devices import GAS_KINDS
from ieng.devices.hydrogen_offtake.spec import HYDROGEN_OFFTAKE
from ieng.errors import InputError, NotConvergedError
from ieng.grids.gas.arrays import GasGrid
from ieng.grids.gas.convert import gas_grid, gas_side, guarded_junctions
from ieng.messages import listing
from ieng.model.gas.dynamic_limits import DynamicLimits
from ieng.model.gas.limits import GasLimits
from ieng.model.gas.state import GasFlow
from ieng.model.trade import Converters
from ieng.verdict import Validation

_LARGEST_DEVICE = 3.0  # times the demand, or 1 MW: a higher rating does not set the solver's scales
_MOST_GUARDS = 12  # the model of a step grows with the cube of their number


@dataclass(frozen=True)
class GasData:
    case: Case
    devices: Converters
    inputs: CaseInputs  # knows which devices are supplied
    most_mw: Floats  # the rating of each converter, or 0 if it is cut off
    injection_junctions: list[int]  # with those that feed nothing, and only guard a limit
    withdrawal_junctions: list[int]
    largest_fuel_mw: Floats  # [decision], zero for hydrogen
    most_fuel_mw: Floats  # [withdrawal] by the ratings, even if those are placeholders
    largest_decision_mw: float
    grid: GasGrid
    base_mw: float  # the most that can flow
    flows: list[GasFlow]  # for the forecast, then for each end of the band
    limits: list[GasLimits | DynamicLimits]  # likewise, unless there is nothing to decide
    price: Floats  # with the CO2

    @classmethod
    def of(cls, case: Case) -> "GasData":
        settings = case.settings.gas
        assert settings is not None
        grid, devices = gas_grid(case), Converters.of(case)
        node = grid.junction_node
        inputs = CaseInputs(case, junctions=node)
        throughput = (grid.nodes.demand_mw + grid.nodes.source_mw).sum(axis=0).max()
        scale_mw = np.minimum(devices.rating_mw, _LARGEST_DEVICE * max(throughput, 1.0))
        injections, withdrawals = (
            sorted({d.junction for k in GAS_KINDS if k.gas == gas for d in k.read(inputs)})
            for gas in ("hydrogen", "fuel")
        )
        guards = guarded_junctions(grid, injections)
        if len(guards) > _MOST_GUARDS:
            raise InputError(
                f"{case.origins.gas}: gas passes to a stricter max_h2_percent at {len(guards)} "
                f"junctions, and ieng plans for at most {_MOST_GUARDS}. Give the part of the net "
                f"around junction {listing(guards)} one limit."
            )
        injections = sorted(injections + guards)
        burning = [
            [
                (kind.gas == "fuel" and device.junction == at) / device.efficiency
                for kind, device in devices.rows
            ]
            for at in withdrawals
        ]
        fuel_per_mw = np.reshape(burning, (len(withdrawals), len(devices.rows)))
        fuel_mw = (fuel_per_mw @ scale_mw.ravel()).tolist()
        largest = float(max([*fuel_mw, *scale_mw.ravel(), 1e-6]))
        supplied = np.c_[[inputs.is_supplied(device) for _, device in devices.rows]]
        base_mw = float(throughput + largest)
        nodes = [np.array([node[j] for j in at], np.int64) for at in (injections, withdrawals)]
        outcomes = demand_outcomes(case, swinging=settings.flow == "dynamic")
        grids = [grid, *map(gas_grid, outcomes.values())]
        flows = [GasFlow(each, nodes[0], nodes[1], base_mw) for each in grids]
        is_limited = has_pipes(case) and bool(injections or withdrawals)
        return cls(
            case=case,
            devices=devices,
            inputs=inputs,
            most_mw=devices.rating_mw * supplied,
            injection_junctions=injections,
            withdrawal_junctions=withdrawals,
            largest_fuel_mw=np.array([0.0] * len(injections) + fuel_mw),
            most_fuel_mw=fuel_per_mw @ devices.rating_mw.ravel(),
            largest_decision_mw=largest,
            grid=grid,
            base_mw=base_mw,
            flows=flows,
            limits=[_limits(case, flow) for flow in flows if is_limited],
            price=series.gas_cost(case),
        )

    @property
    def back_offs(self) -> int:
        """How often the limits can still be drawn in."""
        return len(self.limits[0].back_offs) if self.limits else 0

    def back_off(self, verdicts: Sequence[Validation]) -> None:
        """Draw the limits in, since these replays of a schedule that held them have failed."""
        for limits in self.limits:
            limits.back_off(verdicts)

    @property
    def price_scale(self) -> float:
        """A plant buys no gas, so there it goes by the sales."""
        offtakes = HYDROGEN_OFFTAKE.entries(self.inputs) if is_plant(self.case) else ()
        prices = [self.price, *(self.inputs.series(each.price_per_mwh) for each in offtakes)]
        return max(float(np.abs(prices).max()), 1.0)

    @property
    def cost_scale(self) -> float:
        """What the largest device's gas costs in one step at the highest price."""
        return self.price_scale * self.largest_decision_mw * self.devices.step_h

    @property
    def standalone_cost(self) -> float:
        """Without trade there is nothing to decide: the gates supply what the sources do not."""
        return float(self.price @ self.net_demand_mw) * self.devices.step_h

    @property
    def net_demand_mw(self) -> Floats:
        return (self.grid.nodes.demand_mw - self.grid.nodes.source_mw).sum(axis=0)


def _limits(case: Case, flow: GasFlow) -> GasLimits | DynamicLimits:
    settings = gas_side(case)[1]
    if settings.flow == "dynamic":
        band = float(sink_band(case).max())
        return DynamicLimits(flow, settings, series.gas_cost(case), case.step_h, band)
    idle = flow.start(np.zeros((len(flow.injections) + len(flow.withdrawals), len(case.times))))
    if idle is None:
        raise NotConvergedError("The optimiser's gas flow found no solution without trade.")
    return GasLimits(flow, settings, idle)
