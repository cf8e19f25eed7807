"""Time and memory against the size of a case."""

from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.baseline import THIS_CHECKOUT, run_in_checkout
from benchmarks.cases import (
    PAPER_CASE,
    loaded,
    more_batteries,
    more_columns,
    more_converters,
    more_days,
    more_feeders,
    more_gas_trees,
)
from benchmarks.measuring import Options, side_by_side, table
from benchmarks.runs import measure_run, verdict
from ieng.case.case import Case

Growth = Callable[[Case, int], Case]

# What grows, how, and from how many copies. The feeder takes most of the time beside a small gas
# network, so the junctions grow a second time.
_GROWTHS: tuple[tuple[str, Growth, int], ...] = (
    ("steps", more_days, 1),
    ("buses", more_feeders, 1),
    ("batteries", more_batteries, 1),
    ("converters", more_converters, 1),
    ("columns", more_columns, 1),
    ("junctions", more_gas_trees, 1),
    ("junctions", more_gas_trees, 10),
)
_HEADER = (
    *("growth", "CPU s", "wall s", "peak MB", "added MB"),
    *("times the CPU", "times the peak", "times the added memory", "replay"),
)


def report(options: Options) -> Iterator[str]:
    yield "Deterministic `ieng.run` on copies of the day, or of a part of"
    yield f"{PAPER_CASE}, validation included. Added memory leaves out Python and its libraries.\n"
    factor, rows = 2 if options.quick else 10, []
    for name, growth, start in _GROWTHS:
        makers = [partial(_grown, growth, n, options.quick) for n in (start, factor * start)]
        works = [partial(measure_run, make, deterministic=True) for make in makers]
        small, large = side_by_side(options.repeats, *works)
        before, after = (f"{_size(make(), name):,}" for make in makers)
        ratios = (
            f"{getattr(large, key) / max(getattr(small, key), 1e-9):.1f}"
            for key in ("cpu_s", "peak_mb", "added_mb")
        )
        rows.append((f"from {before} {name}", *small.cells(), "", "", "", verdict(small)))
        rows.append((f"to {after} {name}", *large.cells(), *ratios, verdict(large)))
    yield from table(_HEADER, rows)
    case = loaded(PAPER_CASE, options.quick)
    few, many = (
        run_in_checkout(THIS_CHECKOUT, case, task)["cpu_s"]
        for task in ("samples", "ten times the samples")
    )
    yield f"`simulate` takes {few:.1f} s for 10 samples, and {many / few:.1f} times that for 100.\n"


def _grown(growth: Growth, copies: int, quick: bool) -> Case:
    return growth(loaded(PAPER_CASE, quick), copies)


def _size(case: Case, name: str) -> int:
    assert case.power is not None and case.gas is not None
    parts = {
        "steps": case.times,
        "buses": case.power.bus,
        "junctions": case.gas.junction,
        "batteries": case.power.storage,
        "converters": case.settings.electrolyser + case.settings.fuel_cell,
        "columns": case.profiles.columns,
    }
    return len(parts[name])
