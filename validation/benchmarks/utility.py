"""Whole runs of large networks, in loops: the time of a plain `runpp` over the same steps."""

from collections.abc import Iterator
from typing import Any

import pandapower.networks
from census import power_case

import ieng
from benchmarks.baseline import THIS_CHECKOUT, run_in_checkout
from benchmarks.cases import first_steps, with_flexible_demand
from benchmarks.measuring import Options, table
from benchmarks.utility_cases import utility

_BASELINE_BUSES = 1000  # a version with only the cones needs more memory beyond this than is usual
_HEADER = ("case", "run", "version", "CPU s", "loop s", "loops", "peak MB", "surplus", "replay")


def report(options: Options) -> Iterator[str]:
    yield "`ieng.run` on a case in memory, replays included. An eased run includes its diagnosis.\n"
    yield from table(_HEADER, _rows(options))


def _cases(quick: bool) -> Iterator[tuple[str, ieng.Case, tuple[str, ...]]]:
    yield "utility-mv", utility("utility-mv"), ("deterministic", "redispatch", "robust")
    if not quick:
        for sessions in (20, 200):
            case = with_flexible_demand(utility("utility-mv"), 50, sessions)
            yield f"utility-mv, depots of {sessions} sessions", case, ("deterministic",)
        yield "utility-mvlv", utility("utility-mvlv"), ("deterministic",)
        yield "LV Schutterwald", power_case(pandapower.networks.lv_schutterwald()), ("eased",)


def _rows(options: Options) -> Iterator[tuple[str, ...]]:
    for name, case, modes in _cases(options.quick):
        assert case.power is not None
        versions = {"this": THIS_CHECKOUT}
        is_plain = not case.settings.at("power.flexible_load")
        if options.baseline and is_plain and len(case.power.bus) <= _BASELINE_BUSES:
            versions["baseline"] = options.baseline
        timed = first_steps(case, 3) if options.quick else case
        for mode in modes:
            for version, checkout in versions.items():
                if mode != "redispatch" or version == "this":
                    yield name, mode, version, *_cells(run_in_checkout(checkout, timed, mode))


def _cells(run: dict[str, Any]) -> tuple[str, ...]:
    seconds = run["cpu_s"], run["loop_s"], run["cpu_s"] / run["loop_s"]
    return (
        *(f"{each:.1f}" for each in seconds),
        *(f"{run['peak_mb']:.0f}", f"{run['surplus']:.2f}"),
        "passed" if run["passed"] else "FAILED",
    )
