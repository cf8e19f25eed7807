"""`ieng run`, `ieng validate` and `ieng cases`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import ieng
from ieng.cli.common import (
    FAILED_VALIDATION,
    CaseArgument,
    CriterionOption,
    DayOption,
    DeterministicOption,
    OutOption,
    chosen,
    show,
    show_written,
)


class Method(StrEnum):
    CENTRAL = "central"
    ADMM = "admm"


def run(
    case: CaseArgument,
    out: OutOption = None,
    method: Annotated[
        Method, typer.Option(help="One model for both operators, or one each, joined by ADMM.")
    ] = Method.CENTRAL,
    deterministic: DeterministicOption = False,
    criterion: CriterionOption = None,
    day: DayOption = None,
) -> None:
    """Schedule, bargain, validate and write the result."""
    from ieng.export.folder import check_result_folder

    folder = out or Path("ieng-run")
    loaded = ieng.load_case(case, day=day)
    check_result_folder(folder)
    result = ieng.run(
        loaded,
        "admm" if method is Method.ADMM else "central",
        deterministic,
        criterion=chosen(criterion),
    )
    result.save(folder)
    show_written(result, folder)
    if not result.validation.passed:
        raise typer.Exit(FAILED_VALIDATION)


def validate(
    case: CaseArgument,
    schedule: Annotated[Path, typer.Argument(help="A schedule file, or a result folder.")],
    day: DayOption = None,
) -> None:
    """Judge any schedule by nonlinear power and gas flow."""
    from ieng.case.assumptions import assumption_notices
    from ieng.report.terminal import binding_limits, verdict_lines
    from ieng.verdict import cost_items

    loaded = ieng.load_case(case, day=day)
    validation = ieng.validate(loaded, schedule)
    currency = loaded.settings.currency
    for operator, cost in validation.cost.items():
        show(f"Cost to the {operator} operator, before payment: {cost:,.2f} {currency}")
    assumed = assumption_notices(loaded.assumptions, loaded.settings)
    verdict = verdict_lines(validation, "the schedule", assumed)
    show("\n".join([*binding_limits(validation.binding), *verdict]))
    if round(lost := cost_items(validation).get("lost_load_cost", 0.0), 2) > 0:
        show(f"The schedule sheds load, which makes {lost:,.2f} {currency} of its cost.")
    if not validation.passed:
        raise typer.Exit(FAILED_VALIDATION)


def cases() -> None:
    """List the bundled cases."""
    from ieng.networks import bundled_cases

    descriptions = bundled_cases()
    width = max(map(len, descriptions))
    for name, description in descriptions.items():
        show(f"{name:<{width}}  {description}")
