"""The reference cases of validation/cases, and their nets.

`python -m tests.cases FOLDER` saves each of them there as a folder that holds all it needs.
"""

import copy
import sys
import tomllib
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import ieng

FOLDER = Path(__file__).parents[1] / "validation" / "cases"
EXPECTED = {
    file.parent.name: SimpleNamespace(**tomllib.loads(file.read_text("utf-8")))
    for file in sorted(FOLDER.glob("*/expected.toml"))
}


@cache
def _loaded(name):
    return ieng.load_case(FOLDER / name)


def feeder():
    """A fresh copy of the reference power net."""
    return copy.deepcopy(_loaded("export").power)


def gas_tree():
    """A fresh copy of the reference gas net."""
    return copy.deepcopy(_loaded("export").gas)


def reference_case(name):
    """A fresh case, named as in EXPECTED. It is built in memory, so no message names a file."""
    case = _loaded(name)
    return ieng.Case(case.power, case.gas, case.profiles, name=name, settings=case.settings)


if __name__ == "__main__":
    for name in EXPECTED:
        ieng.save_case(reference_case(name), Path(sys.argv[1], name))
