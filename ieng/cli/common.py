"""The arguments that several commands share, and how they write to the terminal."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import Annotated, Literal

import typer
from rich.console import Console
from rich.status import Status
from rich.text import Text

from ieng.errors import InputError

CaseArgument = Annotated[
    str,
    typer.Argument(help="A case folder, a TOML file, a bundled case, or a power network alone."),
]
DayOption = Annotated[
    str | None, typer.Option(metavar="DATE", help="Only this day, such as 2025-04-15.")
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder to write. Default: ieng-<command>.")
]
DeterministicOption = Annotated[
    bool,
    typer.Option(
        "--deterministic",
        help="Take the forecast as exact. Of two operators, the power operator decides.",
    ),
]

WorkersOption = Annotated[
    int | None,
    typer.Option(min=1, help="The most processes to use. Default: one for each core."),
]

ScheduleArgument = Annotated[Path, typer.Argument(help="A schedule file, or a result folder.")]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NEW=HEADER", help="Read this column, such as sgen.0.p_mw, from a header."
    ),
]
MissingOption = Annotated[
    Literal["error", "net"],
    typer.Option(help="With net, an element without a column does what the case says."),
]
ResolutionOption = Annotated[
    float | None, typer.Option(metavar="KW", help="What the set points were rounded to.")
]

FAILED_VALIDATION, BAD_INPUT, NO_SOLUTION = 1, 2, 3

_QUIET_SECONDS = 2.0  # between like lines of progress, where they cannot overwrite each other


CriterionOption = Annotated[
    Literal["worst_cost", "sure_gain", "expected_gain"] | None,
    typer.Option(help="What the operators bargain over. Default: the case's."),
]


def all_cores(workers: int | None) -> int:
    from loky import cpu_count

    return workers or cpu_count()


def plain(text: str) -> str:
    """Names come from the user's files, so they must not reach the terminal as control codes."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", text)


def end_progress() -> None:
    for handler in logging.getLogger("ieng").handlers:
        handler.flush()


def show(text: str) -> None:
    end_progress()
    typer.echo(plain(text))


def conclude(outcome: object, folder: Path | None, passed: bool) -> None:
    show(str(outcome))
    if folder is not None:
        show(f"\nWritten to {folder}. Open {folder / 'report.html'} for the report.")
    if not passed:
        raise typer.Exit(FAILED_VALIDATION)


def pairs(columns: list[str] | None) -> dict[str, str]:
    if not all("=" in pair for pair in columns or ()):
        raise InputError('--column needs a name and a header, as in --column "sgen.0.p_mw=Wind".')
    return dict(pair.split("=", 1) for pair in columns or ())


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
