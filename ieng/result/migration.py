"""Results of ieng 0.1.0. Their cases left to defaults what now has other defaults."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli

from ieng.case.case import Case
from ieng.case.folder import CASE_FILE
from ieng.case.inputs import enforces_q_lims
from ieng.case.series import import_price
from ieng.devices import TRADED_KINDS
from ieng.result.data import bill
from ieng.schema import Section

_ALL = "all"  # the one item of a cost that was stored as a sum
_USUAL_EXPORT_PRICE = "export_price_as_run"


def as_it_ran(case: Case, summary: dict[str, Any], folder: Path) -> Case:
    """The case of a stored result, with the settings that made that result."""
    if summary["versions"]["ieng"] != "0.1.0":
        return case
    stored = tomli.loads((folder / CASE_FILE).read_text(encoding="utf-8"))
    settings, profiles = case.settings, case.profiles
    changes: dict[str, Any] = {
        "bargaining": _unless_stated(
            settings.bargaining, stored.get("bargaining"), criterion="worst_cost"
        )
    }
    if settings.gas is not None:
        changes["gas"] = _unless_stated(settings.gas, stored["gas"], flow="steady", min_p_bar=0.0)
    if settings.power is not None:
        if "export_price_per_mwh" not in stored["power"] and settings.power.export_price_per_mwh:
            profiles = profiles.assign(**{_USUAL_EXPORT_PRICE: np.minimum(import_price(case), 0)})
            update = {"export_price_per_mwh": _USUAL_EXPORT_PRICE}
            changes["power"] = settings.power.model_copy(update=update)
        if case.power is not None and enforces_q_lims(case):
            case.power.user_pf_options.setdefault("enforce_q_lims", False)
    for kind in TRADED_KINDS:
        pairs = zip(settings.entries(kind), stored.get(kind.key, ()), strict=True)
        changes[kind.key] = tuple(_in_percent(device, entry) for device, entry in pairs)
    return case.replace(settings=settings.model_copy(update=changes), profiles=profiles)


def _unless_stated(section: Section, stored: dict[str, Any] | None, **defaults: Any) -> Section:
    unstated = {key: value for key, value in defaults.items() if key not in (stored or {})}
    return section.model_copy(update=unstated)


def _in_percent(device: Section, stored: dict[str, Any]) -> Section:
    """An efficiency of at most 1 was not read as a fraction."""
    figures = {key: value for key, value in stored.items() if key.endswith("efficiency_percent")}
    if "efficiency_curve" in stored:
        figures["efficiency_curve"] = tuple(map(tuple, stored["efficiency_curve"]))
    return device.model_copy(update=figures)


def complete(summary: dict[str, Any], verdict: dict[str, Any]) -> None:
    """Add the keys that a stored result lacks, with the values that were true of it."""
    summary.setdefault("criterion", "worst_cost")
    summary.setdefault("formulation", None)
    summary.setdefault("least_gain", dict.fromkeys(summary["gain"]))
    summary.setdefault("least_gain_proven", False)
    proven = (
        summary["least_gain"] if summary["least_gain_proven"] else dict.fromkeys(summary["gain"])
    )
    summary.setdefault("least_gain_bound", proven)
    for name in ("optimality_gap", "co2_t", "standalone_co2_t"):
        summary.setdefault(name, None)
    summary.setdefault("exactness", dict.fromkeys(summary["gain"]))
    summary.setdefault("binding_rules", [])
    summary.setdefault("feasibility_proven", summary["worst_case_proven"])
    for name in ("worst_cost", "better_trade", "least_gain", "relaxation"):
        summary.setdefault("bounds", {}).setdefault(name, {"reason": None})
    sums = [{"payer": name, "item": _ALL, "amount": cost} for name, cost in verdict["cost"].items()]
    verdict.setdefault("ledger", sums)
    verdict.setdefault("not_checked", [])


def bill_of_totals(summary: dict[str, Any]) -> pd.DataFrame:
    standalone, with_deal = (
        {(name, _ALL): cost for name, cost in summary[key].items() if cost is not None}
        for key in ("standalone_cost", "cost")
    )
    return bill(standalone, with_deal, summary["cost"])
