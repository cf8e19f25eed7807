"""Whole runs of the bundled cases, and what ADMM costs over the central method."""

from collections.abc import Iterator
from functools import partial

from benchmarks.cases import PAPER_CASE, loaded
from benchmarks.measuring import Options, side_by_side, table
from benchmarks.runs import Method, finding, measure_run, verdict

_RUNS: dict[str, tuple[str, Method, bool]] = {
    f"{PAPER_CASE}, robust, central": (PAPER_CASE, "central", False),
    f"{PAPER_CASE}, robust, ADMM": (PAPER_CASE, "admm", False),
    f"{PAPER_CASE}, deterministic": (PAPER_CASE, "central", True),
    "oberrhein-schutterwald, deterministic": ("oberrhein-schutterwald", "central", True),
}


def report(options: Options) -> Iterator[str]:
    works = [
        partial(measure_run, partial(loaded, source, options.quick), method, deterministic)
        for source, method, deterministic in _RUNS.values()
    ]
    runs = dict(zip(_RUNS, side_by_side(1, *works), strict=True))
    yield "`ieng.run` on a case in memory, validation included.\n"
    yield from table(
        ("run", "CPU s", "wall s", "peak MB", "added MB", "surplus", "replay"),
        (
            (name, *run.cells(), finding(run, "surplus", ".2f"), verdict(run))
            for name, run in runs.items()
        ),
    )
    central, admm, *_ = runs.values()
    yield (
        f"Robust ADMM takes {admm.cpu_s / central.cpu_s:.1f} times as long as the central run, in "
        f"{finding(admm, 'admm_rounds')} rounds.\n"
    )
