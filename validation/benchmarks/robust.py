"""How closely the worst case is proven, and at what cost, for intervals and for budgets."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import ieng
from benchmarks.baseline import run_in_checkout
from benchmarks.cases import PAPER_CASE, loaded, with_uncertainty
from benchmarks.measuring import Options, in_fresh_process, table
from benchmarks.runs import finding, measure_run, verdict
from ieng.case.case import Case
from ieng.case.settings import Uncertainty
from ieng.model.dispatch import PowerDispatch
from ieng.model.power.data import PowerData

_BUDGETS, _QUICK_BUDGETS = (None, 3, 6, 12), (None, 1)
_VERTICES, _INNER_POINTS = 20, 10
_PAPER_BANDS = Uncertainty(load_percent=5.0, sgen_percent=15.0)
_HEADER = (
    *("case", "set", "surplus", "gap, % of surplus", "proven"),
    *("worst over high load", "dearest sample less bound", "CPU s", "peak MB", "replay"),
    *("baseline CPU s", "share of that"),
)


def report(options: Options) -> Iterator[str]:
    yield "The central method. The gap lies between the bounds on the worst-case joint cost."
    yield (
        f"With the trade fixed, both corners, {_VERTICES} random vertices and {_INNER_POINTS} "
        "inner points are dispatched.\n"
    )
    budgets = _QUICK_BUDGETS if options.quick else _BUDGETS
    sources = PAPER_CASE, *options.cases
    yield from table(
        _HEADER, (_row(source, budget, options) for source in sources for budget in budgets)
    )


def _row(source: str, budget: int | None, options: Options) -> tuple[str, ...]:
    make_case = partial(_with_budget, source, budget, options.quick)
    run = in_fresh_process(measure_run, make_case, examine=_sample)
    against_baseline = "", ""
    if options.baseline:
        seconds = run_in_checkout(options.baseline, make_case(), "robust")["cpu_s"]
        against_baseline = f"{seconds:.1f}", f"{run.cpu_s / seconds:.2f}"
    gap, surplus = run.findings.get("gap"), run.findings.get("surplus")
    return (
        Path(source).name,
        "intervals" if budget is None else f"budget {budget}",
        finding(run, "surplus", ".2f"),
        f"{100 * gap / surplus:.2f}" if gap is not None and surplus else "",
        "yes" if run.findings.get("worst_case_proven") else "no",
        finding(run, "over_high_load", "z.2f"),
        finding(run, "over_bound", "z.2f"),
        f"{run.cpu_s:.1f}",
        f"{run.peak_mb:.0f}",
        verdict(run),
        *against_baseline,
    )


def _sample(result: ieng.Result) -> dict[str, float]:
    """The power operator's costs, which are infinite for an outcome that breaks a limit."""
    data, summary, rng = PowerData.of(result.case), result.summary, np.random.default_rng(0)
    shape, budget = data.forecast().shape, data.uncertainty.budget[:, None]
    high_load = np.where(np.array(data.uncertainty.groups) == "load", 1.0, -1.0)[:, None]
    signs = [high_load, -high_load, *rng.choice([-1.0, 1.0], (_VERTICES, *shape))]
    vertices = [sign * (rng.random(shape).argsort(axis=1) < budget) for sign in signs]
    inner = rng.uniform(-1, 1, (_INNER_POINTS, *shape))
    inner *= np.minimum(budget / np.abs(inner).sum(axis=2, keepdims=True), 1)

    trade = data.devices.trade_of(result.schedule)
    dispatch = PowerDispatch(data)
    operations = (dispatch.solve(trade, deviation) for deviation in (*vertices, *inner))
    costs = [np.inf if each.violation else each.cost for each in operations]
    worst = summary["cost"]["power"] - summary["payment_to_gas"]
    margin = (summary["upper_bound"] or np.inf) - sum(summary["cost"].values())
    return {"over_high_load": worst - costs[0], "over_bound": max(costs) - worst - margin}


def _with_budget(source: str, budget: int | None, quick: bool) -> Case:
    case = loaded(source, quick)
    bands = case.settings.uncertainty or _PAPER_BANDS
    return with_uncertainty(case, bands.model_copy(update={"budget": budget}))
