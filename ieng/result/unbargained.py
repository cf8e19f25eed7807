"""The result of a schedule that no bargain made: one that was given, or one that was mended.

The schedule as given stands where a run has the one without trade.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import pandas as pd

from ieng.case.case import Case, editable
from ieng.case.inputs import CaseInputs
from ieng.devices.lost_load.spec import shed_mwh, sheddable
from ieng.model.trade import Converters
from ieng.result.data import PRICES, ResultData, Scenario, Summary, bill, is_power_only
from ieng.result.summary import FORMAT, PAYS, co2_t, number, versions
from ieng.verdict import Validation, accounts

CHANGES = ["time", "step", "element", "quantity", "given", "mended", "change", "limit"]


@dataclass(frozen=True, eq=False)
class Judged:
    schedule: pd.DataFrame
    validation: Validation


def mended_result(
    case: Case,
    given: Judged,
    mended: Judged,
    changes: pd.DataFrame,
    notices: Sequence[str],
    extensions: Sequence[str] = (),
    resolution_kw: float | None = None,
) -> ResultData:
    schedule, validation = mended.schedule, mended.validation
    is_active = changes["quantity"].str.endswith("_mw")
    summary = _summary(case, given, mended) | {
        "extensions": list(extensions),
        "redispatch_mwh": float(changes["change"][is_active].abs().sum() * case.step_h),
        "given_violations": len(given.validation.violations),
        "resolution_kw": resolution_kw,
        "notices": list(notices),
    }
    return ResultData(
        case=editable(case),
        schedule=schedule,
        prices=pd.DataFrame(float("nan"), case.times, PRICES),
        state=validation.state,
        summary=cast(Summary, summary),
        validation=validation,
        standalone=Scenario(case.profiles, given.schedule, given.validation.state),
        bill=bill(accounts(given.validation.ledger), accounts(validation.ledger), validation.cost),
        marginal=pd.DataFrame(index=case.times),
        changes=changes,
    )


def _summary(case: Case, given: Judged, mended: Judged) -> dict[str, Any]:
    """With every key of a run's, and null for what only a bargain or a proof gives."""
    absent, converters = 0.0 if is_power_only(case) else None, Converters.of(case)
    before, after = (
        {name: number(cost[name]) if name in cost else absent for name in PAYS}
        for cost in (given.validation.cost, mended.validation.cost)
    )
    sold_mwh = converters.energy_mwh(converters.trade_of(mended.schedule)).sum(axis=1)
    unknown = ("gain", "least_gain", "least_gain_bound", "forecast_gain", "exactness")
    summary: dict[str, Any] = dict.fromkeys(Summary.__required_keys__)
    summary |= {key: dict.fromkeys(PAYS) for key in unknown}
    summary |= {key: False for key in summary if key.endswith("_proven")}
    if not sheddable(CaseInputs(case)).empty:
        summary["shed_mwh"] = {
            f"{prefix}{key}": shed_mwh(each.schedule, case.step_h)
            for prefix, each in (("", mended), ("standalone_", given))
            for key in ("forecast", "most")
        }
    verdict = {"passed": mended.validation.passed, "not_checked": mended.validation.not_checked}
    summary = {key: summary[key] for key in Summary.__annotations__ if key in summary}
    return summary | {
        "format": FORMAT,
        "case": case.name,
        "currency": case.settings.currency,
        "agreement": False,
        "method": "redispatch",
        "robust": False,
        "criterion": case.settings.bargaining.criterion,
        "standalone_cost": before,
        "standalone_forecast_cost": before,
        "cost": after,
        "forecast_cost": after,
        "power_for_electrolysis_mwh": float(sold_mwh[0]),
        "gas_for_fuel_cells_mwh": float(sold_mwh[1]),
        "co2_t": co2_t([mended.validation]),
        "standalone_co2_t": co2_t([given.validation]),
        "admm_rounds": 0,
        "validation": verdict
        | dict.fromkeys(("relaxation_exact", "max_vm_error_pu", "max_p_error_bar")),
        "binding_rules": [],
        "bounds": {},
        "scenarios": {},
        "inputs": [str(source) for source in case.sources],
        "versions": versions(),
    }
