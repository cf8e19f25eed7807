"""An electrolyser draws p at its bus, and makes efficiency p of hydrogen at its junction."""

from collections.abc import Sequence

from ieng.devices.converter.model import add_reactive_power
from ieng.devices.converter.spec import Converter
from ieng.devices.electrolyser.spec import ELECTROLYSER
from ieng.devices.ports import GasPort, PowerPort


def add_to_power(port: PowerPort, stacks: Sequence[Converter]) -> None:
    for stack in stacks:
        port.draw(stack.bus, port.traded(ELECTROLYSER, stack))
    add_reactive_power(port, ELECTROLYSER, stacks)


def add_to_gas(port: GasPort, stacks: Sequence[Converter]) -> None:
    for stack in stacks:
        port.make_hydrogen(stack.junction, port.nominal(ELECTROLYSER, stack), stack.efficiency)
        port.add_running_costs(ELECTROLYSER, stack)
