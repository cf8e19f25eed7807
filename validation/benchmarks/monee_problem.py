"""A case as a problem for monee, made of monee's own components.

monee has one gas. Hydrogen therefore enters as the natural gas of the same energy, and its limit
is a constraint on the energy that leaves the gate, which is exact for hydrogen blended there. What
monee cannot see is that a blend needs more pressure, so where a pressure limit binds its schedule
may fail the replay.
"""

from collections.abc import Callable
from typing import Any

import monee
import monee.express as mx
import monee.model as mm
import pandas as pd
from monee.problem.core import AttributeParameter, Constraints, Objectives
from monee.problem.utils import line_loading_limit, make_vm_bounds_hook

from ieng.case import series
from ieng.case.case import Case
from ieng.columns import column
from ieng.errors import InputError
from ieng.fluids import MJ_PER_KWH
from ieng.grids.gas.blend import Blend
from ieng.model.power.data import PowerData

_AMBIENT_BAR = 1.01325
_GAS_CONSTANT = 8.314
_S_PER_H = 3600

_Reading = Callable[[Any], Any]  # of one step's network: a number, or while building an expression


class MoneeProblem:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._network, self._series = monee.Network(), monee.TimeseriesData()
        self._problem = monee.OptimizationProblem()
        self._problem.objectives, self._problem.constraints = Objectives(), Constraints()
        self._end_state: dict[tuple[int, str], float] = {}
        self._columns: dict[str, _Reading] = {}
        _require_translatable(case)
        self._add_power_network()
        self._add_exchange()
        self._add_generators()
        self._add_batteries()
        self._add_gas_network()
        self._add_converters()
        self._add_tanks()
        self._add_hydrogen_limit()
        self._problem.controllable_storages()

    def solve(self) -> pd.DataFrame:
        """The schedule, in ieng's columns."""
        result = monee.run_multi_period(
            self._network,
            self._series,
            steps=len(self._case.times),
            optimization_problem=self._problem,
            solver="ipopt",
            dt_h=self._case.step_h,
            terminal_state=self._end_state,
            formulation="smooth_nlp",
        )
        steps = [result.get_period_result(t).network for t in range(result.T)]
        values = {name: list(map(read, steps)) for name, read in self._columns.items()}
        return pd.DataFrame(values, self._case.times)

    def _add_power_network(self) -> None:
        net, limits = self._case.power, self._case.settings.power
        assert net is not None and limits is not None
        self._bus = {i: mx.create_bus(self._network, kv) for i, kv in net.bus.vn_kv.items()}
        for line in net.line[net.line.in_service].itertuples():
            ends = self._bus[line.from_bus], self._bus[line.to_bus]
            per_m = line.r_ohm_per_km / 1e3, line.x_ohm_per_km / 1e3
            mx.create_line(
                self._network, *ends, line.length_km * 1e3, *per_m, max_i_ka=line.max_i_ka
            )
        for index, bus in net.load.bus.items():
            load = mx.create_power_load(self._network, self._bus[bus], 0.0, 0.0)
            for quantity in ("p_mw", "q_mvar"):
                self._follow(load, quantity, self._values("power", "load", quantity)[index])
        self._problem._controllable_appliables.append(
            make_vm_bounds_hook((limits.min_vm_pu, limits.max_vm_pu))
        )
        loading = (limits.max_loading_percent or 100) / 100
        self._problem.constraints.select_types(mm.PowerLine).equation(
            lambda line: line_loading_limit(line, "from", loading)
        )

    def _add_exchange(self) -> None:
        """monee's grid has one price, so export is a load beside it with a price of its own."""
        case = self._case
        assert case.power is not None and case.settings.power is not None
        (slack,) = case.power.ext_grid.itertuples()
        bus, max_export_mw = self._bus[slack.bus], case.settings.power.max_export_mw
        grid = mx.create_ext_power_grid(self._network, bus, vm_pu=slack.vm_pu, max_export_mw=0)
        self._charge(grid, "p_mw", -series.import_price(case))
        if max_export_mw != 0:
            export = mx.create_power_load(self._network, bus, 0.0, 0.0)
            self._free(export, "p_mw", lambda _: (0.0, max_export_mw))
            self._charge(export, "p_mw", -series.export_price(case))

    def _add_generators(self) -> None:
        """monee counts generation as negative load."""
        assert self._case.power is not None
        for index, bus in self._case.power.sgen.bus.items():
            sgen = mx.create_power_generator(self._network, self._bus[bus], 0.0, 0.0)
            for quantity in ("p_mw", "q_mvar"):
                self._follow(sgen, quantity, -self._values("power", "sgen", quantity)[index])
            self._free(sgen, "p_mw", lambda available: (available, 0.0))
            self._charge(sgen, "p_mw", series.curtailment_cost(self._case))
            self._columns[column("sgen", index, "p_mw")] = _of_child(sgen, "p_mw", -1.0)

    def _add_batteries(self) -> None:
        """monee's batteries empty to zero, so their energy is counted from the lowest level."""
        assert self._case.power is not None
        table = PowerData.of(self._case).grid.batteries
        for row, index in enumerate(table.index.tolist()):
            start_mwh = table.start_e_mwh[row] - table.min_e_mwh[row]
            model = mm.ElectricStorage(
                float(start_mwh),
                float(table.max_e_mwh[row] - table.min_e_mwh[row]),
                float(table.max_charge_mw[row]),
                efficiency_charge=float(table.efficiency[row]),
                efficiency_discharge=float(table.efficiency[row]),
            )
            bus = self._bus[self._case.power.storage.bus[index]]
            battery = mx.create_el_child(self._network, model, bus)
            self._end_state[battery, "e_mwh"] = float(start_mwh)
            for direction in ("p_charge_mw", "p_discharge_mw"):
                self._cost(_of_child(battery, direction, float(table.wear_cost_per_mwh[row])))
            self._columns[column("storage", index, "p_mw")] = _of_child(battery, "p_mw")

    def _add_gas_network(self) -> None:
        case, net, limits = self._case, self._case.gas, self._case.settings.gas
        assert net is not None and limits is not None
        self._blend = Blend.of(net.fluid, limits.hhv_kwh_per_kg)
        gas, (gate,) = self._blend.gas, net.ext_grid.itertuples()
        self._mw_per_kgs = gas.hhv_kwh_per_kg * MJ_PER_KWH
        gate_bar = gate.p_bar + _AMBIENT_BAR
        grid = mm.create_gas_grid("gas", t_ref_k=gate.t_k, pressure_ref_pa=gate_bar * 1e5)
        grid.t_k, grid.compressibility = gate.t_k, float(gas.compressibility(gate_bar))
        grid.molar_mass = gas.normal_density * _GAS_CONSTANT * 273.15 / (_AMBIENT_BAR * 1e5)
        grid.higher_heating_value_kwh_per_kg = gas.hhv_kwh_per_kg
        grid.pressure_squared_pu_min = (((limits.min_p_bar or 0) + _AMBIENT_BAR) / gate_bar) ** 2
        grid.v_max_mps = 100.0  # the case has no limit on speed, and monee's default is 20
        self._junction = {
            index: mx.create_gas_junction(self._network, grid=grid) for index in net.junction.index
        }
        for pipe in net.pipe.itertuples():
            ends = self._junction[pipe.from_junction], self._junction[pipe.to_junction]
            size = pipe.inner_diameter_mm / 1e3, pipe.length_km * 1e3
            mx.create_gas_pipe(self._network, *ends, *size, roughness_m=pipe.k_mm / 1e3, grid=grid)
        for index, junction in net.sink.junction.items():
            sink = mx.create_sink(self._network, self._junction[junction])
            self._follow(sink, "mass_flow_kgs", self._values("gas", "sink", "mdot_kg_per_s")[index])
        at_gate = self._junction[gate.junction]
        self._gate = mx.create_ext_hydr_grid(self._network, at_gate, -1, max_export_kgs=0)
        self._charge(self._gate, "mass_flow_kgs", -self._mw_per_kgs * series.gas_price(case))

    def _add_converters(self) -> None:
        settings, network = self._case.settings, self._network
        self._hydrogen_mw: list[_Reading] = []
        for device in settings.electrolyser:
            most_kgs = device.max_p_mw * device.efficiency / self._mw_per_kgs
            ends = self._bus[device.bus], self._junction[device.junction]
            branch = mx.create_p2g(network, *ends, device.efficiency, most_kgs)
            self._cost(_of_branch(branch, "p_from_mw", device.wear_per_mwh))
            self._hydrogen_mw.append(_of_branch(branch, "p_from_mw", device.efficiency))
            name = column("electrolyser", device.name, "p_mw")
            self._columns[name] = _of_branch(branch, "p_from_mw")
        for cell in settings.fuel_cell:
            ends = self._junction[cell.junction], self._bus[cell.bus]
            branch = mx.create_g2p(network, *ends, cell.efficiency, cell.max_p_mw)
            self._cost(_of_branch(branch, "p_to_mw", -cell.wear_per_mwh))
            name = column("fuel_cell", cell.name, "p_mw")
            self._columns[name] = _of_branch(branch, "p_to_mw", -1.0)
        self._problem.controllable_cps([("regulation", _between(lambda _: (0.0, 1.0)))])

    def _add_tanks(self) -> None:
        assert self._case.settings.gas is not None
        kg_per_mwh = _S_PER_H / self._mw_per_kgs
        for tank in self._case.settings.gas.hydrogen_tank:
            most_mw = tank.max_p_mw or tank.max_e_mwh / self._case.step_h
            start_kg, most_kg = tank.start_e_mwh * kg_per_mwh, tank.max_e_mwh * kg_per_mwh
            model = mm.GasStorage(start_kg, most_kg, most_mw / self._mw_per_kgs)
            store = self._network.child_to(model, self._junction[tank.junction])
            self._end_state[store, "m_stored_kg"] = start_kg
            self._hydrogen_mw.append(_of_child(store, "mass_flow_kgs", -self._mw_per_kgs))
            name = column("hydrogen_tank", tank.name, "p_mw")
            self._columns[name] = _of_child(store, "mass_flow_kgs", self._mw_per_kgs)

    def _add_hydrogen_limit(self) -> None:
        """0 <= hydrogen <= share (hydrogen + natural gas), in MW at the gate."""
        limits = self._case.settings.gas
        assert limits is not None and limits.max_h2_percent is not None
        share = float(self._blend.energy_share(limits.max_h2_percent / 100))
        natural_mw = _of_child(self._gate, "mass_flow_kgs", -self._mw_per_kgs)

        def hydrogen_mw(step: Any) -> Any:
            return sum(part(step) for part in self._hydrogen_mw)

        each_step = self._problem.constraints.with_models(lambda step: [step])
        each_step.equation(lambda step: hydrogen_mw(step) >= 0)
        each_step.equation(lambda step: (1 - share) * hydrogen_mw(step) <= share * natural_mw(step))

    def _values(self, carrier: series.Carrier, table: str, quantity: str) -> pd.DataFrame:
        return series.element_values(self._case, carrier, table, quantity)

    def _follow(self, child: int, attribute: str, values: Any) -> None:
        self._series.add_child_series(child, attribute, values.tolist())

    def _free(self, child: int, attribute: str, bounds: Callable[[float], Any]) -> None:
        self._problem.controllable(
            [(attribute, _between(bounds))],
            lambda model, part: isinstance(model, mm.ChildModel) and part.id == child,
        )

    def _charge(self, child: int, attribute: str, price: Any) -> None:
        """Add a cost whose price changes from step to step."""
        self._series.add_objective_data(child, "price", price.tolist())
        amount, price_now = _of_child(child, attribute), _of_child(child, "price")
        self._cost(lambda step: price_now(step) * amount(step))

    def _cost(self, per_hour: _Reading) -> None:
        self._problem.objectives.with_models(lambda step: step).calculate(
            lambda step: self._case.step_h * per_hour(step)
        )


def _require_translatable(case: Case) -> None:
    power, gas, settings = case.power, case.gas, case.settings
    if not (
        power is not None
        and gas is not None
        and len(power.ext_grid) == len(gas.ext_grid) == 1
        and _filled_tables(power) <= {"bus", "line", "load", "sgen", "storage", "ext_grid"}
        and _filled_tables(gas) <= {"junction", "pipe", "sink", "ext_grid"}
        and not power.line["c_nf_per_km"].any()
        and {device.junction for device in settings.electrolyser} == set(gas.ext_grid["junction"])
    ):
        raise InputError(
            f"{case.name} cannot be given to monee. That needs lines without capacitance and pipes "
            "as the only branches, one supply in each net, and the electrolysers at the gate."
        )


def _filled_tables(net: Any) -> set[str]:
    ignored = ("res_", "_", "poly_cost", "pwl_cost")
    tables = (name for name, each in net.items() if isinstance(each, pd.DataFrame) and len(each))
    return {name for name in tables if not name.startswith(ignored) and "geodata" not in name}


def _between(bounds: Callable[[float], Any]) -> AttributeParameter:
    """`bounds` gives the lower and the upper one, from the value that the attribute has."""
    return AttributeParameter(
        min=lambda _, value: bounds(value)[0],
        max=lambda _, value: bounds(value)[1],
        val=lambda _, value: value,
    )


def _of_child(child: int, attribute: str, factor: float = 1.0) -> _Reading:
    return lambda step: factor * _plain(getattr(step.child_by_id(child).model, attribute))


def _of_branch(branch: Any, attribute: str, factor: float = 1.0) -> _Reading:
    return lambda step: factor * _plain(getattr(step.branch_by_id(branch).model, attribute))


def _plain(quantity: Any) -> Any:
    return quantity.value if isinstance(quantity, mm.Var) else quantity
