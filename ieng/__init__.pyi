from .api import build_model, run, validate
from .case.case import Case
from .case.devices import (
    create_battery,
    create_chp,
    create_electrolyser,
    create_flexible_load,
    create_fuel_cell,
    create_heat_pump,
    create_hydrogen_offtake,
    create_hydrogen_tank,
    create_tap_changer,
)
from .case.folder import load_case, save_case
from .case.multinet import from_multinet
from .errors import IengError, InfeasibleError, InputError, NotConvergedError, PartyLostError
from .result.judgement import Verdict
from .result.result import Result, load_result
from .tasks.compare import Comparison, compare
from .tasks.redispatch import redispatch
from .tasks.remote import connect, serve, split_case
from .tasks.simulate import simulate
from .tasks.simulate.tables import Simulation
from .tasks.study import Study, study
from .verdict import Validation, Violation

__version__: str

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
    "Verdict",
    "Violation",
    "build_model",
    "compare",
    "connect",
    "create_battery",
    "create_chp",
    "create_electrolyser",
    "create_flexible_load",
    "create_fuel_cell",
    "create_heat_pump",
    "create_hydrogen_offtake",
    "create_hydrogen_tank",
    "create_tap_changer",
    "from_multinet",
    "load_case",
    "load_result",
    "redispatch",
    "run",
    "save_case",
    "serve",
    "simulate",
    "split_case",
    "study",
    "validate",
]
