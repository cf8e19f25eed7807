"""A fuel cell's data."""

from ieng.devices.converter import COSTS, ConverterKind
from ieng.devices.kind import Look

FUEL_CELL = ConverterKind(
    package="ieng.devices.fuel_cell",
    table="fuel_cell",
    key="fuel_cell",
    owner="power",
    nets=("power", "gas"),
    product="gas",
    private=COSTS,
    power_table="sgen",
    gas="fuel",
    look=Look("Fuel cell", "Fuel cells", "#d98a00", "triangle-down", "power made"),
)
