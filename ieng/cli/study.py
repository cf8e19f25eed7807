"""`ieng study`."""

from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import ieng
from ieng.cli.common import (
    BAD_INPUT,
    FAILED_VALIDATION,
    NO_SOLUTION,
    CaseArgument,
    CriterionOption,
    DeterministicOption,
    OutOption,
    chosen,
    show,
    show_written,
)

if TYPE_CHECKING:
    from ieng.case.case import Case

_INTERRUPTED = 130


def study(
    case: CaseArgument,
    out: OutOption = None,
    deterministic: DeterministicOption = False,
    criterion: CriterionOption = None,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day to run.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day to run.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Days to run at once. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this existing Dask cluster.")
    ] = None,
) -> None:
    """Run every day of a long profile in parallel. Run it again to resume."""
    from ieng.studies.days.record import Status

    folder = out or Path("ieng-study")
    loaded = ieng.load_case(case, allow_gaps=True)
    try:
        result = ieng.study(
            loaded,
            folder,
            days=_days_between(loaded, first, last),
            deterministic=deterministic,
            criterion=chosen(criterion),
            workers=workers,
            scheduler=scheduler,
        )
    except KeyboardInterrupt:
        show(f"Stopped. Finished days are kept in {folder}: run the same command to go on.")
        raise typer.Exit(_INTERRUPTED) from None
    show_written(result, folder)
    if failures := set(result.failed["status"]):
        exits = {Status.FAILED_VALIDATION: FAILED_VALIDATION, Status.BAD_INPUT: BAD_INPUT}
        raise typer.Exit(min(exits.get(status, NO_SOLUTION) for status in failures))


def _days_between(case: "Case", first: str | None, last: str | None) -> list[date]:
    from ieng.case.frames import as_date

    start = case.times[0].date() if first is None else as_date(first)
    end = case.times[-1].date() if last is None else as_date(last)
    if start > end:
        raise ieng.InputError(
            f"There is no day from {start} to {end}. The steps run from {case.times[0].date()} to "
            f"{case.times[-1].date()}: choose --from and --to between those, in that order."
        )
    return [start + timedelta(days) for days in range((end - start).days + 1)]
