"""The cones against the reduced formulation: the same deal, and the time that each takes."""

from collections.abc import Iterator
from pathlib import Path

import pandapower as pp
from census import power_case
from census_networks import NETWORKS
from easing import eased

import ieng
from benchmarks.cases import PAPER_CASE, loaded, with_formulation
from benchmarks.measuring import Measurement, Options, measuring, table
from ieng.case.case import Case

_MOST_BUSES = 1000  # beyond this, the cones take gigabytes and a large part of an hour
_HEADER = (
    *("case", "buses", "cones' surplus", "reduced", "difference %"),
    *("cones' CPU s", "reduced", "replay"),
)


def report(options: Options) -> Iterator[str]:
    yield "Deterministic `ieng.run`, in one process. Limits are eased as a diagnosis advises.\n"
    ieng.run(loaded(PAPER_CASE, quick=True), deterministic=True)  # for late imports
    yield from table(_HEADER, (_row(name, case) for name, case in _cases(options)))


def _cases(options: Options) -> Iterator[tuple[str, Case]]:
    for source in (PAPER_CASE, *options.cases):
        yield Path(source).name, loaded(source, options.quick)
    for name, build in () if options.quick else NETWORKS.items():
        net = build()
        if isinstance(net, pp.pandapowerNet) and len(net.bus) <= _MOST_BUSES:
            yield name, power_case(net)


def _row(name: str, case: Case) -> tuple[object, ...]:
    assert case.power is not None
    buses = len(case.power.bus)
    try:
        reduced = _measure(case, "reduced")
    except ieng.InfeasibleError as diagnosis:
        case = eased(case, diagnosis)
        reduced = _measure(case, "reduced")
    runs = _measure(case, "cones"), reduced
    first, second = (run.findings["surplus"] for run in runs)
    difference = f"{100 * (second / first - 1):+.3f}" if first else ""
    passed = all(run.findings["passed"] for run in runs)
    return (
        *(name, buses, f"{first:.4f}", f"{second:.4f}", difference),
        *(f"{run.cpu_s:.1f}" for run in runs),
        "passed" if passed else "FAILED",
    )


def _measure(case: Case, formulation: str) -> Measurement:
    case = with_formulation(case, formulation)
    with measuring() as measurement:
        result = ieng.run(case, deterministic=True)
    surplus = sum(result.summary["gain"].values())
    measurement.findings = {"surplus": surplus, "passed": result.validation.passed}
    return measurement
