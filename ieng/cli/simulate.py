"""`ieng simulate`."""

from pathlib import Path
from typing import Annotated

import typer

import ieng
from ieng.cli.common import FAILED_VALIDATION, CaseArgument, OutOption, show_written


def simulate(
    case: CaseArgument,
    result: Annotated[Path, typer.Argument(help="The folder that `ieng run` wrote.")],
    actual: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The profiles as they came. Without it, samples."),
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="How many outcomes to draw. Default: 20.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The same seed draws the same. Default: 0.")
    ] = None,
    coverage_percent: Annotated[
        float | None,
        typer.Option(
            metavar="PERCENT",
            help="The share of sampled steps within their band; with 100, every sample is in the "
            "set. Default: the case's coverage_percent, else 95.",
        ),
    ] = None,
    out: OutOption = None,
) -> None:
    """Operate a plan step by step against actual or sampled outcomes."""
    from ieng.studies.simulation.result import check_simulation_folder

    folder = out or Path("ieng-simulate")
    check_simulation_folder(folder)
    simulation = ieng.simulate(
        ieng.load_case(case, allow_gaps=True),  # only the result's steps must be whole
        ieng.load_result(result),
        actual,
        samples=samples,
        seed=seed,
        coverage_percent=coverage_percent,
    )
    simulation.save(folder)
    show_written(simulation, folder)
    if not simulation.passed:
        raise typer.Exit(FAILED_VALIDATION)
