"""The library's log on standard error: warnings stay, and progress passes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.status import Status
from rich.text import Text

from ieng.cli.common import plain

_QUIET_SECONDS = 2.0  # between like lines of progress, where they cannot overwrite each other


class _Terminal(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._console = Console(stderr=True, soft_wrap=True)
        self._status = Status("", console=self._console)
        self._last: tuple[object, float] = ("", 0.0)

    def emit(self, record: logging.LogRecord) -> None:
        message = plain(record.getMessage())
        if record.levelno >= logging.WARNING:
            self._console.print(Text.assemble(("Notice: ", "yellow"), message))
        elif self._console.is_terminal:
            self._status.update(Text(message))
            self._status.start()
        elif record.msg != self._last[0] or monotonic() - self._last[1] > _QUIET_SECONDS:
            self._last = record.msg, monotonic()
            self._console.print(Text(message))

    def flush(self) -> None:
        self._status.stop()


@contextmanager
def log_to_terminal() -> Iterator[None]:
    logger, handler = logging.getLogger("ieng"), _Terminal()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        handler.flush()
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
