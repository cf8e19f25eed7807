"""An electrolyser's data."""

from typing import ClassVar

from pydantic import NonNegativeFloat

from ieng.devices.converter.spec import OWN_KEYS, Converter, ConverterKind, Technology
from ieng.devices.kind import Look

# Baumhof, Raheli, Johnsen and Kazempour (2023), recomputed on the higher heating value.
_ALKALINE_CURVE = (
    (15.0, 73.3),
    (20.0, 76.7),
    (28.2, 78.0),
    (50.0, 75.6),
    (75.0, 72.2),
    (100.0, 69.2),
)


class Electrolyser(Converter):
    burns_gas = False
    # The least time off is that of a cold start.
    technologies: ClassVar = {
        "alkaline": Technology(15.0, 1.0, 50.0, min_down_h=1.0, efficiency_curve=_ALKALINE_CURVE),
        "pem": Technology(10.0, 4.0),
        "soec": Technology(5.0, 5.0, min_down_h=550 / 60),
    }

    standby_p_mw: NonNegativeFloat | None = None
    """What it draws to stay warm, without output. Default: no standby."""


ELECTROLYSER = ConverterKind(
    package="ieng.devices.electrolyser",
    table="electrolyser",
    key="electrolyser",
    owner="gas",
    nets=("power", "gas"),
    product="power",
    private=(*OWN_KEYS, "standby_p_mw", "efficiency_curve"),
    power_table="load",
    gas="hydrogen",
    look=Look("Electrolyser", "Electrolysers", "#009e73", "triangle-up", "power drawn"),
)
