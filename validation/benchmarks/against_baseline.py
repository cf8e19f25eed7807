"""The slowest jobs, against another checkout."""

from collections.abc import Iterator
from typing import Any

from benchmarks.baseline import THIS_CHECKOUT, run_in_checkout
from benchmarks.cases import PAPER_CASE, loaded
from benchmarks.measuring import Options, table

_DYNAMIC = {"gas": {"flow": "dynamic", "uncertainty": {"sink_percent": 5.0}}}
_JOBS: dict[str, tuple[str, dict[str, Any], str]] = {  # the case, its changes and the task
    "simulate": (PAPER_CASE, {}, "simulate"),
    "compare": (PAPER_CASE, {}, "compare"),
    "robust, with a budget of 6": (PAPER_CASE, {"uncertainty": {"budget": 6}}, "robust"),
    "meshed-town, dynamic flow and a band on the gas demand": ("meshed-town", _DYNAMIC, "robust"),
    "wind-valley": ("wind-valley", {}, "robust"),
}


def report(options: Options) -> Iterator[str]:
    if options.baseline is None:
        yield "Name another checkout with --baseline.\n"
        return
    yield from table(
        ("job", "CPU s", "baseline CPU s", "times as fast"), _rows(options.baseline, options.quick)
    )


def _rows(baseline: str, quick: bool) -> Iterator[tuple[str, ...]]:
    for job, (source, changes, task) in _JOBS.items():
        case = loaded(source, quick).replace(settings=changes)
        ours, theirs = (
            run_in_checkout(each, case, task)["cpu_s"] for each in (THIS_CHECKOUT, baseline)
        )
        yield job, f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"
