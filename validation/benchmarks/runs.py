"""A whole `ieng.run` as a measurement."""

from collections.abc import Callable
from typing import Literal

import ieng
from benchmarks.cases import PAPER_CASE, first_steps
from benchmarks.measuring import Measurement, measuring
from ieng.case.case import Case

Method = Literal["central", "admm"]
_AGREEMENT_MW = 1e-3


def measure_run(
    make_case: Callable[[], Case],
    method: Method = "central",
    deterministic: bool = False,
    examine: Callable[[ieng.Result], dict[str, float]] | None = None,
) -> Measurement:
    """From a case in memory. The findings are the summary and `examine`'s, or only an "error"."""
    ieng.run(first_steps(ieng.load_case(PAPER_CASE), 1), deterministic=True)  # for late imports
    case = make_case()
    with measuring() as measurement:
        try:
            result = ieng.run(case, method, deterministic)
        except (ieng.InfeasibleError, ieng.NotConvergedError) as error:
            measurement.findings = {"error": type(error).__name__}
            return measurement
    measurement.findings = result.summary | {"surplus": sum(result.summary["gain"].values())}
    if examine is not None:
        measurement.findings |= examine(result)
    if "admm" in result.history:
        residual_mw = result.history["admm"]["primal_residual_mw"]
        measurement.findings["first_agreement"] = (residual_mw <= _AGREEMENT_MW).idxmax()
        measurement.findings["residual_kw"] = 1e3 * residual_mw.iloc[-1]
    return measurement


def verdict(run: Measurement) -> str:
    if "error" in run.findings:
        return run.findings["error"]
    return "passed" if run.findings["validation"]["passed"] else "FAILED"


def finding(run: Measurement, key: str, form: str = "") -> str:
    value = run.findings.get(key)
    return "" if value is None else format(value, form)
