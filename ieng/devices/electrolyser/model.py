"""An electrolyser draws p at its bus, and makes efficiency p of hydrogen at its junction."""

from collections.abc import Sequence

from ieng.devices.converter import Converter
from ieng.devices.electrolyser.spec import ELECTROLYSER
from ieng.devices.ports import GasPort, PowerPort


def add_to_power(port: PowerPort, stacks: Sequence[Converter]) -> None:
    for stack in stacks:
        port.draw(stack.bus, port.traded(ELECTROLYSER, stack))


def add_to_gas(port: GasPort, stacks: Sequence[Converter]) -> None:
    for stack in stacks:
        p_mw = port.traded(ELECTROLYSER, stack)
        port.make_hydrogen(stack.junction, p_mw, stack.efficiency)
        port.add_cost(p_mw, stack.wear_per_mwh)
