"""How closely the worst case is proven, and at what cost, for intervals and for budgets."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.cases import PAPER_CASE, loaded, with_uncertainty
from benchmarks.measuring import Options, in_fresh_process, table
from benchmarks.runs import finding, measure_run, verdict
from ieng.case.case import Case
from ieng.case.settings import Uncertainty

_BUDGETS, _QUICK_BUDGETS = (None, 3, 6, 12), (None, 1)
_PAPER_BANDS = Uncertainty(load_percent=5.0, sgen_percent=15.0)
_HEADER = (
    *("case", "set", "surplus", "proven gap", "% of surplus", "within the stated gap"),
    *("CPU s", "wall s", "peak MB", "added MB", "replay"),
)


def report(options: Options) -> Iterator[str]:
    yield "The central method. The gap lies between the bounds on the worst-case joint cost.\n"
    budgets = _QUICK_BUDGETS if options.quick else _BUDGETS
    sources = PAPER_CASE, *options.cases
    yield from table(
        _HEADER, (_row(source, budget, options.quick) for source in sources for budget in budgets)
    )


def _row(source: str, budget: int | None, quick: bool) -> tuple[str, ...]:
    run = in_fresh_process(measure_run, partial(_with_budget, source, budget, quick))
    gap, surplus = run.findings.get("gap"), run.findings.get("surplus")
    return (
        Path(source).name,
        "intervals" if budget is None else f"budget {budget}",
        finding(run, "surplus", ".2f"),
        finding(run, "gap", ".2f") or "none",
        f"{100 * gap / surplus:.2f}" if gap is not None and surplus else "",
        "yes" if run.findings.get("worst_case_proven") else "no",
        *run.cells(),
        verdict(run),
    )


def _with_budget(source: str, budget: int | None, quick: bool) -> Case:
    case = loaded(source, quick)
    bands = case.settings.uncertainty or _PAPER_BANDS
    return with_uncertainty(case, bands.model_copy(update={"budget": budget}))
