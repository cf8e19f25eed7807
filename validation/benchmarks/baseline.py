"""One run of a case in a fresh process, by this checkout of ieng or by another one."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import ieng
from benchmarks.measuring import ONE_THREAD

_SCRIPTS = Path(__file__).parents[1]
THIS_CHECKOUT = str(_SCRIPTS.parent)


def run_in_checkout(checkout: str, case: ieng.Case, mode: str) -> dict[str, Any]:
    """The figures that `one_run` prints."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "case")
        ieng.save_case(case, folder)
        output = subprocess.check_output(
            [sys.executable, "-m", "benchmarks.one_run", folder, mode],
            cwd=_SCRIPTS,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": str(Path(checkout).resolve())},
        )
    return dict(json.loads(output))
