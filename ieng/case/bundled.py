"""The bundled cases, which lie in networks/. Listing them imports nothing heavy."""

from pathlib import Path


def bundled_cases() -> dict[str, str]:
    """The name and a one-line description of each bundled case."""
    return {
        "wind-valley": "Start here: quarter-hours, a sure gain, operating rules and a tap changer",
        "ieee33-belgian20": "The paper's layout: IEEE 33-bus feeder and Belgian gas tree, robust",
        "oberrhein-schutterwald": "Real size: 179 buses at 20 kV and 2,559 gas junctions",
        "meshed-town": "Small, with loops in both networks and hydrogen injected downstream",
        "depot-town": "That town with a bus depot, heat pumps, a peak charge and CO2",
    }


def case_folder(name: str) -> Path:
    """The folder with a bundled case's files."""
    package = Path(__file__).parents[1]
    installed = package / "networks"  # a wheel carries the clone's folder here
    return (installed if installed.is_dir() else package.parent / "networks") / name
