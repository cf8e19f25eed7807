"""What was assumed or converted while files were read. A case keeps it for its results."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

logger = logging.getLogger(__name__)

_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)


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
