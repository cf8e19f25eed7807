"""Robust, bargained and simulated trade between a power network and a gas network.

The names in `__all__` are the public interface. They load on first use, because pandapower and
Pyomo take seconds to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ieng.errors import IengError, InfeasibleError, InputError, NotConvergedError, PartyLostError

if TYPE_CHECKING:
    from ieng.api import build_model, run, validate
    from ieng.case.case import Case
    from ieng.case.devices import (
        create_battery,
        create_chp,
        create_electrolyser,
        create_fuel_cell,
        create_hydrogen_offtake,
        create_hydrogen_tank,
        create_tap_changer,
    )
    from ieng.case.loading import load_case
    from ieng.case.parties import split_case
    from ieng.case.saving import save_case
    from ieng.export.result import Result, load_result
    from ieng.remote.party import connect, serve
    from ieng.studies.comparison.run import Comparison, compare
    from ieng.studies.days.result import Study
    from ieng.studies.days.run import study
    from ieng.studies.simulation.result import Simulation
    from ieng.studies.simulation.run import simulate
    from ieng.verdict import Validation, Violation

__all__ = [
    "Case",
    "Comparison",
    "IengError",
    "InfeasibleError",
    "InputError",
    "NotConvergedError",
    "PartyLostError",
    "Result",
    "Simulation",
    "Study",
    "Validation",
    "Violation",
    "build_model",
    "compare",
    "connect",
    "create_battery",
    "create_chp",
    "create_electrolyser",
    "create_fuel_cell",
    "create_hydrogen_offtake",
    "create_hydrogen_tank",
    "create_tap_changer",
    "load_case",
    "load_result",
    "run",
    "save_case",
    "serve",
    "simulate",
    "split_case",
    "study",
    "validate",
]

_HOMES = {
    "Case": "case.case",
    "Comparison": "studies.comparison.run",
    "Result": "export.result",
    "Simulation": "studies.simulation.result",
    "Study": "studies.days.result",
    "Validation": "verdict",
    "Violation": "verdict",
    "build_model": "api",
    "compare": "studies.comparison.run",
    "connect": "remote.party",
    "create_battery": "case.devices",
    "create_chp": "case.devices",
    "create_electrolyser": "case.devices",
    "create_fuel_cell": "case.devices",
    "create_hydrogen_offtake": "case.devices",
    "create_hydrogen_tank": "case.devices",
    "create_tap_changer": "case.devices",
    "load_case": "case.loading",
    "load_result": "export.result",
    "run": "api",
    "save_case": "case.saving",
    "serve": "remote.party",
    "simulate": "studies.simulation.run",
    "split_case": "case.parties",
    "study": "studies.days.run",
    "validate": "api",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ieng")
    if name not in _HOMES:
        raise AttributeError(f"module 'ieng' has no attribute {name!r}")
    return getattr(import_module(f"ieng.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
