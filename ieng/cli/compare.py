"""`ieng compare`."""

from pathlib import Path

import typer

import ieng
from ieng.cli.common import (
    FAILED_VALIDATION,
    CaseArgument,
    CriterionOption,
    DayOption,
    OutOption,
    chosen,
    show_written,
)


def compare(
    case: CaseArgument,
    out: OutOption = None,
    criterion: CriterionOption = None,
    day: DayOption = None,
) -> None:
    """Compare cooperation, an own hydrogen plant and batteries alone, under forecast error."""
    from ieng.studies.comparison.run import check_comparison_folder

    folder = out or Path("ieng-compare")
    loaded = ieng.load_case(case, day=day)
    check_comparison_folder(folder)
    comparison = ieng.compare(loaded, criterion=chosen(criterion))
    comparison.save(folder)
    show_written(comparison, folder)
    if not comparison.passed:
        raise typer.Exit(FAILED_VALIDATION)
