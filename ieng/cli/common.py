"""The arguments that several commands share, and how they write to the terminal."""

import logging
import re
from pathlib import Path
from typing import Annotated

import typer

CaseArgument = Annotated[
    str, typer.Argument(help="A case folder, a TOML file or the name of a bundled case.")
]
DayOption = Annotated[
    str | None, typer.Option(metavar="DATE", help="Only this day, such as 2025-04-15.")
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder to write. Default: ieng-<command>.")
]
DeterministicOption = Annotated[
    bool, typer.Option("--deterministic", help="Take the forecast as exact.")
]

FAILED_VALIDATION, BAD_INPUT, NO_SOLUTION = 1, 2, 3


def plain(text: str) -> str:
    """Names come from the user's files, so they must not reach the terminal as control codes."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", text)


def end_progress() -> None:
    for handler in logging.getLogger("ieng").handlers:
        handler.flush()


def show(text: str) -> None:
    end_progress()
    typer.echo(plain(text))
