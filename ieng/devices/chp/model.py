"""A CHP feeds p, burns f = p / efficiency, and sells heat = heat efficiency f <= max_heat_mw."""

from collections.abc import Sequence

from ieng.devices.chp.spec import CHP, Chp
from ieng.devices.converter.model import add_reactive_power
from ieng.devices.ports import GasPort, PowerPort


def add_to_power(port: PowerPort, units: Sequence[Chp]) -> None:
    for unit in units:
        p_mw, nominal_mw = port.traded(CHP, unit), port.nominal(CHP, unit)
        heat_per_mw = (unit.heat_efficiency_percent or 0) / 100 / unit.efficiency
        port.feed(unit.bus, p_mw)
        port.add_running_costs(CHP, unit)
        port.add_cost(
            nominal_mw, -heat_per_mw * port.series(unit.heat_price_per_mwh or 0), "heat_sales"
        )
        if unit.max_heat_mw is not None:
            port.cap(nominal_mw, port.series(unit.max_heat_mw) / heat_per_mw)
    add_reactive_power(port, CHP, units)


def add_to_gas(port: GasPort, units: Sequence[Chp]) -> None:
    for unit in units:
        port.burn(unit.junction, port.nominal(CHP, unit), 1 / unit.efficiency)
