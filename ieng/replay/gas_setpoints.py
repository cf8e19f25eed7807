"""A schedule as the flows of a gas network, and as pandapipes nets that are ready for pipeflow.

pandapipes has one fluid for a whole net. So a step's fluid is its blend, and every sink and
source, those of hydrogen too, carries the mass of that fluid which holds its energy.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandapipes
import pandas as pd
from pandapipes import pandapipesNet
from pandapipes.constants import NORMAL_TEMPERATURE
from pandapipes.properties.fluids import Fluid, FluidPropertyConstant, FluidPropertyInterExtra

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.devices.given import SetPoints
from ieng.errors import InputError
from ieng.files.networks.columns import copy_of_tables, room_for_rows, settle_types
from ieng.fluids import MJ_PER_KWH
from ieng.grids.gas.blend import Blend, mix
from ieng.grids.gas.convert import FIXED_OPTIONS, gas_grid, gas_side, natural_gas_flows
from ieng.replay.devices import GasDevices
from ieng.replay.mixing import GasFlow, Injections, solve_gas_flow
from ieng.replay.one_fluid import EVENED, even_out

_PIPEFLOW_OPTIONS = {**FIXED_OPTIONS, "use_numba": False, "max_iter_hyd": 100}

_TEMPERATURES_K = NORMAL_TEMPERATURE + np.arange(-40.0, 101.0, 5.0)
_PRESSURES_BAR = np.arange(0.0, 151.0, 5.0)


@dataclass(frozen=True)
class GasTimeSeries:
    """`net` with a row of `points` and that step's fluid is ready for a plain `pipeflow(net)`."""

    net: pandapipesNet
    points: SetPoints
    fluids: tuple[Fluid, ...]


def gas_net_at(case: Case, schedule: pd.DataFrame, step: int) -> pandapipesNet:
    """A copy of the gas net with one step's set points. Its fluid is the mean blend."""
    if not 0 <= step < len(case.times):
        raise InputError(f"There is no step {step}: the steps are 0 to {len(case.times) - 1}.")
    return gas_time_series(case, schedule, [step]).net


def gas_time_series(
    case: Case, schedule: pd.DataFrame, steps: Sequence[int] | None = None
) -> GasTimeSeries:
    """Of these steps, or of all. The net holds the first of them."""
    setpoints, steps = GasSetpoints(case, schedule), list(steps or range(len(case.times)))
    grid, times = setpoints.grid, case.times[steps]
    flows = [
        None
        if setpoints.is_plainly_uniform(step)
        else solve_gas_flow(grid, setpoints.injections(step))
        for step in steps
    ]
    h2 = [setpoints.mean_h2(*each) for each in zip(steps, flows, strict=True)]
    mj_per_kg = grid.blend.hhv_kwh_per_kg(h2) * MJ_PER_KWH
    points = {
        (table, "mdot_kg_per_s"): p_mw.iloc[steps].div(mj_per_kg, axis="index")
        for table, p_mw in setpoints.table_mw.items()
    }
    evened = []
    for step, flow, share in zip(steps, flows, h2, strict=True) if any(flows) else ():
        evened.append(own := copy_of_tables(setpoints.net_at(step, share)))
        if flow:
            even_out(own, grid, flow, share)
    net = setpoints.net_at(steps[0], h2[0])
    for table, name in EVENED if evened else ():
        if len(net.get(table, ())):
            values = pd.DataFrame([each[table][name] for each in evened], times)
            if (values != net[table][name]).any(axis=None):
                points[table, name] = values
    for (table, name), values in points.items():
        net[table][name] = values.iloc[0]
    return GasTimeSeries(net, points, tuple(blend_fluid(grid.blend, share) for share in h2))


class GasSetpoints:
    """The energy that a schedule moves, by node of the grid and by element of a copy of the net."""

    def __init__(self, case: Case, schedule: pd.DataFrame) -> None:
        self.case, self.schedule = case, schedule
        self.grid = gas_grid(case)
        self.devices = GasDevices.of(case, schedule, self.grid.junction_node)
        mj_per_kg = self.grid.blend.gas.hhv_kwh_per_kg * MJ_PER_KWH
        self.own_mw = {table: mdot * mj_per_kg for table, mdot in natural_gas_flows(case).items()}
        fuel, hydrogen = self.devices.fuel_mw(), self.devices.hydrogen_mw()
        fuel_junctions = fuel.columns.get_level_values("junction")
        self.demand_mw: Floats = self.grid.nodes.demand_mw + self._by_node(fuel, fuel_junctions)
        self.hydrogen_mw = self._by_node(hydrogen, list(hydrogen.columns))
        self._is_gate = ~np.isnan(self.grid.nodes.gate_p_bar)
        self._added_mw = {"sink": fuel, "source": hydrogen}

    def injections(self, step: int) -> Injections:
        return Injections(
            self.demand_mw[:, step], self.grid.nodes.source_mw[:, step], self.hydrogen_mw[:, step]
        )

    def is_plainly_uniform(self, step: int) -> bool:
        """True if no hydrogen is fed in, or if all gas enters at the one gate."""
        injections = self.injections(step)
        entries = self._is_gate | (injections.source_mw + injections.hydrogen_mw > 0)
        return not injections.hydrogen_mw.any() or entries.sum() == 1

    def mean_h2(self, step: int, flow: GasFlow | None = None) -> float:
        """Hydrogen's share by volume of all the gas that is fed in, and so of all delivered."""
        injections = self.injections(step)
        if not (hydrogen_mw := injections.hydrogen_mw.sum()):
            return 0.0
        if flow is None and self._is_gate.sum() > 1:  # one gate supplies just the balance
            flow = solve_gas_flow(self.grid, injections)
        gate_mw = flow.gate_mw if flow else injections.net_demand_mw.sum()
        fed_mw = np.maximum(gate_mw, 0).sum() + injections.source_mw.sum() + hydrogen_mw
        return float(self.grid.blend.volume_share(hydrogen_mw / fed_mw))

    def net_at(self, step: int, h2: float) -> pandapipesNet:
        """Set the one copy of the net that this object holds to a step, and return it."""
        net = self._net
        net.fluid = blend_fluid(self.grid.blend, h2)
        mj_per_kg = self.grid.blend.hhv_kwh_per_kg(h2) * MJ_PER_KWH
        for table, p_mw in self.table_mw.items():
            net[table]["mdot_kg_per_s"] = p_mw.iloc[step] / mj_per_kg
        return net

    @cached_property
    def table_mw(self) -> dict[str, pd.DataFrame]:
        """Time by index, for each table of flows. The devices' rows follow the net's own."""
        tables = dict(self.own_mw)
        for table, added in self._added_mw.items():
            if len(added.columns):
                flat = added.set_axis(range(len(added.columns)), axis="columns")
                joined = pd.concat([tables.get(table), flat], axis="columns")
                tables[table] = joined.set_axis(self._net[table].index, axis="columns")
        return tables

    @cached_property
    def _net(self) -> pandapipesNet:
        net = deepcopy(gas_side(self.case)[0])
        settle_types(net, self.case.origins.gas)
        with room_for_rows(net, "sink", "source"):
            for _, table, name, junction in self._added_mw["sink"].columns:
                pandapipes.create_sink(net, junction, 0.0, name=name, type=table)
            for junction in self._added_mw["source"].columns:
                pandapipes.create_source(net, junction, 0.0, name="hydrogen", type="hydrogen")
        for table in self.own_mw:
            net[table]["scaling"] = 1.0
        net.junction["pn_bar"] = net.junction.pn_bar.fillna(np.nanmax(self.grid.nodes.gate_p_bar))
        options = {**net.get("user_pf_options", {}), **_PIPEFLOW_OPTIONS}
        if "friction_model" in options:  # a file holds only the repr of an object
            options["friction_model"] = self.grid.friction_model
        if not {"molar_mass", "heat_capacity"} <= set(net.fluid.all_properties):
            options["calc_compression_power"] = False
        net["user_pf_options"] = options
        return net

    def _by_node(self, p_mw: pd.DataFrame, junctions: Sequence[int]) -> Floats:
        """Add up columns at their junctions."""
        total = np.zeros_like(self.grid.nodes.demand_mw)
        for junction, values in zip(junctions, p_mw.to_numpy().T, strict=True):
            total[self.grid.junction_node[junction]] += values
        return total


def blend_fluid(blend: Blend, h2: float) -> Fluid:
    """The fluid with a hydrogen share of `h2` by volume. At zero it is the net's own."""
    fluid = _mixture(blend, h2) if h2 > 0 else deepcopy(blend.gas.fluid)
    fluid.all_properties["hhv"] = FluidPropertyConstant(float(blend.hhv_kwh_per_kg(h2)))
    return fluid


def _mixture(blend: Blend, h2: float) -> Fluid:
    def mixed(name: str, share: float, *at: Floats) -> Floats:
        return mix(share, gas.get_property(name, *at), blend.hydrogen.fluid.get_property(name, *at))

    def by_temperature(values: Floats) -> FluidPropertyInterExtra:
        return FluidPropertyInterExtra(_TEMPERATURES_K, values)

    gas, by_mass = blend.gas.fluid, float(blend.mass_share(h2))
    properties = {
        "density": by_temperature(mixed("density", h2, _TEMPERATURES_K)),
        "viscosity": by_temperature(blend.viscosity(h2, _TEMPERATURES_K)),
        "compressibility": FluidPropertyInterExtra(
            _PRESSURES_BAR, blend.compressibility(h2, _PRESSURES_BAR)
        ),
    }
    if "heat_capacity" in gas.all_properties:
        properties["heat_capacity"] = by_temperature(
            mixed("heat_capacity", by_mass, _TEMPERATURES_K)
        )
    for name, share in (("der_compressibility", h2), ("molar_mass", h2), ("lhv", by_mass)):
        if isinstance(gas.all_properties.get(name), FluidPropertyConstant):
            properties[name] = FluidPropertyConstant(mixed(name, share).item())
    return Fluid(f"{gas.name} with {100 * h2:.4g} % hydrogen", "gas", **properties)
