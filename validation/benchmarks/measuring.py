"""One measurement in one fresh process, and the tables that show it. Memory needs Linux."""

import gc
import logging
import multiprocessing
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter, process_time
from typing import Any, ParamSpec, TypeVar

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_P = ParamSpec("_P")
_T = TypeVar("_T")


@dataclass(frozen=True)
class Options:
    cases: Sequence[str]  # folders to add to each part's own cases
    repeats: int
    quick: bool  # few steps and small nets, to show that a part runs
    baseline: str | None = None  # the checkout of another version


@dataclass
class Measurement:
    cpu_s: float = 0.0
    wall_s: float = 0.0
    peak_mb: float = 0.0  # resident, of the whole process
    added_mb: float = 0.0  # the peak, less what was resident at the start
    findings: dict[str, Any] = field(default_factory=dict)

    def cells(self) -> list[str]:
        seconds = [f"{each:.2f}" for each in (self.cpu_s, self.wall_s)]
        return [*seconds, f"{self.peak_mb:.0f}", f"{self.added_mb:.0f}"]


@contextmanager
def measuring() -> Iterator[Measurement]:
    """Fills the measurement when the block ends."""
    measurement = Measurement()
    gc.collect()  # what the set-up left behind is not the work's
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    start_mb, start_cpu, start_wall = _status_mb("VmRSS"), process_time(), perf_counter()
    yield measurement
    measurement.cpu_s = process_time() - start_cpu
    measurement.wall_s = perf_counter() - start_wall
    measurement.peak_mb = _status_mb("VmHWM")
    measurement.added_mb = measurement.peak_mb - start_mb


def in_fresh_process(work: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """With one thread for linear algebra, and nothing that an earlier measurement left behind."""
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), silence) as pool:
        return pool.submit(work, *args, **kwargs).result()


def side_by_side(repeats: int, *works: Callable[[], Measurement]) -> list[Measurement]:
    """The run of median CPU time of each. They take turns, so that all meet the same machine."""
    rounds = [[in_fresh_process(work) for work in works] for _ in range(repeats)]
    return [
        sorted(runs, key=lambda run: run.cpu_s)[repeats // 2] for runs in zip(*rounds, strict=True)
    ]


def silence() -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """Line by line, so that a slow table shows each row as it is measured."""
    yield _line(header)
    yield "|---" * len(header) + "|"
    yield from map(_line, rows)
    yield ""


def _line(cells: Sequence[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def _status_mb(key: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{key}:\s*(\d+) kB", status)[0]) / 1024
