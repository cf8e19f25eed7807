"""A hydrogen offtake's data."""

from ieng.devices.kind import Device, DeviceKind, Limit, Look
from ieng.schema import Price


class HydrogenOfftake(Device):
    series_keys = ("max_p_mw", "price_per_mwh")

    junction: int | None = None
    """The electrolysers and tanks at this junction supply it. Default: required with a gas net."""
    max_p_mw: Limit
    """The most hydrogen that it takes: a number or a column."""
    price_per_mwh: Price
    """What it pays."""


HYDROGEN_OFFTAKE = DeviceKind(
    package="ieng.devices.hydrogen_offtake",
    table="hydrogen_offtake",
    key="gas.hydrogen_offtake",
    owner="gas",
    nets=("gas",),
    gas="hydrogen",
    look=Look("Offtake", "Hydrogen offtakes", "#2a6f62", "cross", "hydrogen sold"),
)
