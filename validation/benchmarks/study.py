"""`ieng.study` with one worker and with two, and its memory against the number of days."""

import resource
import tempfile
from collections.abc import Iterator

import ieng
from benchmarks.cases import PAPER_CASE, more_days
from benchmarks.measuring import Measurement, Options, in_fresh_process, measuring, table

_HEADER = (
    *("days", "workers", "valid days", "wall s", "workers' CPU s"),
    *("peak MB of the study", "peak MB of a worker"),
)


def report(options: Options) -> Iterator[str]:
    few, many = (1, 2) if options.quick else (8, 80)
    sizes = (few, 1), (many, 1), (many, 2)
    short, one, two = runs = [in_fresh_process(_measure, *size) for size in sizes]
    yield f"Deterministic copies of the day of {PAPER_CASE}, from start to report.\n"
    yield from table(
        _HEADER, ((*size, *_cells(run)) for size, run in zip(sizes, runs, strict=True))
    )
    worker_growth = one.findings["worker_mb"] / short.findings["worker_mb"]
    yield (
        f"Two workers are {one.wall_s / two.wall_s:.2f} times as fast as one, in wall time. "
        f"{many // few} times the days take {one.peak_mb / short.peak_mb:.2f} times the memory in "
        f"the study's process, and {worker_growth:.2f} times in a worker.\n"
    )


def _measure(days: int, workers: int) -> Measurement:
    case, study = more_days(ieng.load_case(PAPER_CASE), days), ieng.study
    with tempfile.TemporaryDirectory() as folder, measuring() as measurement:
        result = study(case, folder, deterministic=True, workers=workers)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    measurement.findings = {
        "valid": result.summary["days"].get("valid", 0),
        "worker_cpu_s": usage.ru_utime + usage.ru_stime,
        "worker_mb": usage.ru_maxrss / 1024,
    }
    return measurement


def _cells(run: Measurement) -> list[str]:
    found = run.findings
    figures = found["valid"], run.wall_s, found["worker_cpu_s"], run.peak_mb, found["worker_mb"]
    return [f"{figure:.0f}" for figure in figures]
