"""What a reader says about a file: what it assumed or converted, and what has two readings.

A net keeps its remarks, so they survive saving. An omission is something that the file states and
the net does not hold. It keeps the net from being scheduled.
"""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ieng.errors import InputError

logger = logging.getLogger(__name__)

_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)

REMARKS, OMISSIONS = "ieng_remarks", "ieng_omissions"


def notify(message: str) -> None:
    """Log a notice, and hand it to whoever collects them."""
    collected = _collected.get()
    if collected is None or message not in collected:
        logger.warning("%s", message)
        if collected is not None:
            collected.append(message)


@contextmanager
def collected_notices() -> Iterator[list[str]]:
    """The notices that are given inside the block, each once."""
    notices: list[str] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


class AmbiguityError(InputError):
    """A file reads in two ways. The arguments are the cause, and how a case.toml settles it."""

    def __init__(self, *args: str, key: str = "") -> None:
        super().__init__(*args)
        self.key = key

    def __str__(self) -> str:
        return " ".join(self.args)


def remarks_of(net: Any, kind: str = REMARKS) -> list[str]:
    return str(net.get(kind) or "").splitlines()


def set_remarks(net: Any, remarks: Iterable[str], kind: str = REMARKS) -> None:
    """They are stored as one text, which each of pandapower's formats can hold."""
    net.pop(kind, None)
    if text := "\n".join(remarks):
        net[kind] = text


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Drop the libraries' warnings and log records, which speak of their own internals."""
    loggers = [logging.getLogger(name) for name in ("pandapower", "pandapipes", "simbench")]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        for logger, (handlers, propagate) in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = handlers, propagate
