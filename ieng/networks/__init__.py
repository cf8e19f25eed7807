"""The bundled cases. Listing them imports nothing heavy; their nets are built when asked for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any


def bundled_cases() -> dict[str, str]:
    """The name and a one-line description of each bundled case."""
    return {
        "wind-valley": "Start here: quarter-hours, a sure gain, operating rules and a tap changer",
        "ieee33-belgian20": "The paper's layout: IEEE 33-bus feeder and Belgian gas tree, robust",
        "oberrhein-schutterwald": "Real size: 179 buses at 20 kV and 2,559 gas junctions",
        "meshed-town": "Small, with loops in both networks and hydrogen injected downstream",
    }


def case_folder(name: str) -> Path:
    """The folder with a bundled case's case.toml and profiles."""
    if name not in bundled_cases():
        raise KeyError(name)
    return Path(__file__).parent / name


def net_builders(carrier: str) -> dict[str, Callable[[], Any]]:
    """All that `network = "bundled:NAME"` can build, for "power" or for "gas"."""
    from . import ieee33_belgian20, meshed_town, oberrhein_schutterwald, wind_valley

    if carrier == "power":
        return {
            "ieee33": ieee33_belgian20.power_net,
            "oberrhein": oberrhein_schutterwald.power_net,
            "meshed-town": meshed_town.power_net,
            "wind-valley": wind_valley.power_net,
        }
    return {
        "belgian20": ieee33_belgian20.gas_net,
        "schutterwald": oberrhein_schutterwald.gas_net,
        "meshed-town": meshed_town.gas_net,
        "wind-valley": wind_valley.gas_net,
    }
