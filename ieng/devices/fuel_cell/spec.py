"""A fuel cell's data."""

from typing import ClassVar

from ieng.devices.converter.spec import OWN_KEYS, Converter, ConverterKind, Technology
from ieng.devices.kind import Look


class FuelCell(Converter):
    # Danish Energy Agency: a cold start takes 25 hours, which no shorter run would be worth.
    technologies: ClassVar = {"sofc": Technology(70.0, min_up_h=25.0, min_down_h=25.0)}


FUEL_CELL = ConverterKind(
    package="ieng.devices.fuel_cell",
    table="fuel_cell",
    key="fuel_cell",
    owner="power",
    nets=("power", "gas"),
    product="gas",
    private=OWN_KEYS,
    power_table="sgen",
    gas="fuel",
    look=Look("Fuel cell", "Fuel cells", "#d98a00", "triangle-down", "power made"),
)
