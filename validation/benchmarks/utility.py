"""Whole runs of large networks, in loops: the time of a plain `runpp` over the same steps."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import pandapower.networks
from evidence.census import power_case

import ieng
from benchmarks.cases import first_steps
from benchmarks.measuring import Options, table
from benchmarks.utility_cases import utility

_BASELINE_BUSES = 1000  # a version with only the cones needs more memory beyond this than is usual
_HEADER = ("case", "run", "version", "CPU s", "loop s", "loops", "peak MB", "surplus", "replay")
_SCRIPTS = Path(__file__).parents[1]


def report(options: Options) -> Iterator[str]:
    yield "`ieng.run` on a case in memory, replays included. An eased run includes its diagnosis.\n"
    yield from table(_HEADER, _rows(options))


def _cases(quick: bool) -> Iterator[tuple[str, ieng.Case, tuple[str, ...]]]:
    yield "utility-mv", utility("utility-mv"), ("deterministic", "robust")
    if not quick:
        yield "utility-mvlv", utility("utility-mvlv"), ("deterministic",)
        yield "LV Schutterwald", power_case(pandapower.networks.lv_schutterwald()), ("eased",)


def _rows(options: Options) -> Iterator[tuple[str, ...]]:
    for name, case, modes in _cases(options.quick):
        assert case.power is not None
        versions = {"this": str(_SCRIPTS.parent)}
        if options.baseline and len(case.power.bus) <= _BASELINE_BUSES:
            versions["baseline"] = options.baseline
        with TemporaryDirectory() as scratch:
            folder = Path(scratch, "case")
            ieng.save_case(first_steps(case, 3) if options.quick else case, folder)
            for mode in modes:
                for version, checkout in versions.items():
                    yield name, mode, version, *_cells(folder, mode, checkout)


def _cells(folder: Path, mode: str, checkout: str) -> tuple[str, ...]:
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    output = subprocess.check_output(
        [sys.executable, "-m", "benchmarks.one_run", folder, mode],
        cwd=_SCRIPTS,
        env=os.environ | threads | {"PYTHONPATH": str(Path(checkout).resolve())},
    )
    run = json.loads(output)
    seconds = run["cpu_s"], run["loop_s"], run["cpu_s"] / run["loop_s"]
    return (
        *(f"{each:.1f}" for each in seconds),
        *(f"{run['peak_mb']:.0f}", f"{run['surplus']:.2f}"),
        "passed" if run["passed"] else "FAILED",
    )
