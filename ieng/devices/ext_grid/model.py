"""An ext_grid's voltage and exchange belong to its node, which the network models."""

from ieng.devices.ports import PowerPort


def add_to_power(port: PowerPort, ext_grids: None) -> None:
    return None
