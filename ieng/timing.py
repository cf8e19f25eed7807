"""Where the time goes: for benchmarks, and for a user who waits."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter
from typing import TypeVar

logger = logging.getLogger(__name__)

_T = TypeVar("_T")
_PATIENCE_S = 2.0  # work that is done sooner needs no word of its progress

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


def with_progress(items: Sequence[_T], message: str) -> Iterator[_T]:
    """While the loop is slow, log `message` with the item's `%(number)d` and their `%(count)d`."""
    told = perf_counter()
    for number, item in enumerate(items, start=1):
        if perf_counter() - told > _PATIENCE_S:
            logger.info(message, {"number": number, "count": len(items)})
            told = perf_counter()
        yield item
