"""The arguments that several commands share, and how they write to the terminal."""

import logging
import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ieng.case.settings import CriterionName


class Criterion(StrEnum):
    WORST_COST = "worst_cost"
    SURE_GAIN = "sure_gain"
    EXPECTED_GAIN = "expected_gain"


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
    bool, typer.Option("--deterministic", help="Take the forecast as exact.")
]
CriterionOption = Annotated[
    Criterion | None, typer.Option(help="What the operators bargain over. Default: the case's.")
]

FAILED_VALIDATION, BAD_INPUT, NO_SOLUTION = 1, 2, 3


def chosen(criterion: Criterion | None) -> "CriterionName | None":
    return None if criterion is None else criterion.value


def plain(text: str) -> str:
    """Names come from the user's files, so they must not reach the terminal as control codes."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", text)


def end_progress() -> None:
    for handler in logging.getLogger("ieng").handlers:
        handler.flush()


def show(text: str) -> None:
    end_progress()
    typer.echo(plain(text))


def show_written(outcome: object, folder: Path) -> None:
    show(f"{outcome}\n\nWritten to {folder}. Open {folder / 'report.html'} for the report.")
