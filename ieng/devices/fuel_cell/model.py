"""A fuel cell feeds p at its bus, and burns p / efficiency of the blend at its junction."""

from collections.abc import Sequence

from ieng.devices.converter.model import add_reactive_power
from ieng.devices.converter.spec import Converter
from ieng.devices.fuel_cell.spec import FUEL_CELL
from ieng.devices.ports import GasPort, PowerPort


def add_to_power(port: PowerPort, cells: Sequence[Converter]) -> None:
    for cell in cells:
        port.feed(cell.bus, port.traded(FUEL_CELL, cell))
        port.add_running_costs(FUEL_CELL, cell)
    add_reactive_power(port, FUEL_CELL, cells)


def add_to_gas(port: GasPort, cells: Sequence[Converter]) -> None:
    for cell in cells:
        port.burn(cell.junction, port.nominal(FUEL_CELL, cell), 1 / cell.efficiency)
