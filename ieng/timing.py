"""Where the time goes, for benchmarks. Costs nothing unless `record_phases` is active."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

_seconds: ContextVar[dict[str, float] | None] = ContextVar("seconds", default=None)
_current: ContextVar[str] = ContextVar("phase", default="other")


@contextmanager
def record_phases() -> Iterator[dict[str, float]]:
    """Collect the seconds spent in each phase, not counting the phases inside it."""
    seconds: dict[str, float] = defaultdict(float)
    token, start = _seconds.set(seconds), perf_counter()
    try:
        yield seconds
    finally:
        seconds["other"] += perf_counter() - start
        _seconds.reset(token)


@contextmanager
def phase(name: str) -> Iterator[None]:
    outer, start = _current.get(), perf_counter()
    token = _current.set(name)
    try:
        yield
    finally:
        _current.reset(token)
        if (seconds := _seconds.get()) is not None:
            elapsed = perf_counter() - start
            seconds[name] += elapsed
            seconds[outer] -= elapsed
