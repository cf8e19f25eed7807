"""report.html: the deal and the verdict first, then the evidence for them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from ieng.case.case import Case
from ieng.case.series import slacks_generate
from ieng.result import method, phrases, sections
from ieng.result.data import ResultData, is_mended
from ieng.result.description import describe
from ieng.result.findings import Labels, grouped, limit_name
from ieng.result.guarantees import exactness, guarantees
from ieng.result.page import KeyFigure, Page, Section, Tone
from ieng.result.phrases import (
    AT_LEAST,
    ON_FORECAST,
    can_lose,
    gain_rows,
    headline,
    shedding,
    sheds,
)
from ieng.result.prices import marginal_prices, outputs
from ieng.result.quantities import power_flows, total
from ieng.result.remarks import unmet_sessions
from ieng.result.sections import hydrogen_on_its_way, operating_modes, taps, terms
from ieng.steps import is_dated

_SHOWN_ROWS = 40
_SUPPLIES = {False: ("Import", "Power imported"), True: ("Generation", "Power generated")}
_METHODS = {
    "central": "one joint model",
    "admm": "two models joined by ADMM",
    "redispatch": "redispatch",
}


def run_page(result: ResultData) -> Page:
    brief = brief_page(result)
    evidence = (
        sections.bill,
        sections.gain,
        outputs,
        sections.dispatch,
        sections.trade_and_prices,
        operating_modes,
        sections.storage,
        taps,
        sections.limits,
        sections.networks,
        marginal_prices,
        hydrogen_on_its_way,
        sections.worst_case,
        method.exactness,
        method.convergence,
        lambda result: assumptions(result.case, result.summary),
        terms,
    )
    return replace(
        brief, sections=[*brief.sections, *filter(None, (of(result) for of in evidence))]
    )


def brief_page(result: ResultData) -> Page:
    """The top of the report, which has no plots."""
    title, tone = _headline(result)
    parts = (sections.violations, sections.changes, sections.costs, sections.binding)
    return Page(
        title=result.summary["case"],
        subtitle=_subtitle(result),
        headline=title,
        tone=tone,
        lead=_lead(result),
        key_figures=_key_figures(result) if result.validation.passed else _failure_figures(result),
        sections=[each for of in parts if (each := of(result))],
    )


def verdict_page(result: ResultData, with_plots: bool) -> Page:
    """Of a schedule that was only judged."""
    verdict, summary = result.validation, result.summary
    finding = phrases.finding(verdict, "the schedule", exactness(result))
    parts = [sections.violations, sections.binding]
    if with_plots:
        parts += [sections.networks, sections.limits, sections.dispatch, sections.storage]
        parts += [operating_modes, taps, lambda result: assumptions(result.case, summary)]
    costs = [
        KeyFigure(f"Cost, {name} operator", phrases.money(result, cost), "before payment")
        for name in phrases.operators(result.case)
        for cost in [summary["cost"][name]]
    ]
    return Page(
        title=summary["case"],
        subtitle=_horizon(result.case),
        headline=f"{'Valid' if verdict.passed else 'Not valid'}: {finding}",
        tone="bad" if not verdict.passed else "warning" if verdict.not_checked else "good",
        lead=[*phrases.unchecked(verdict.not_checked), *phrases.assumed(summary["notices"])],
        key_figures=costs if verdict.passed else _failure_figures(result),
        sections=[each for of in parts if (each := of(result))],
    )


def _horizon(case: Case) -> str:
    start, end = case.times[0], case.times[-1] + pd.Timedelta(hours=case.step_h)
    steps = f"{phrases.counted(len(case.times), 'step')} of {60 * case.step_h:g} minutes"
    return f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} · " * is_dated(case.times) + steps


def _subtitle(result: ResultData) -> str:
    case, summary = result.case, result.summary
    parts = [
        _horizon(case),
        "robust to forecast error" if summary["robust"] else "forecast taken as exact",
    ]
    if case.settings.has_trade:
        parts.append(_METHODS[summary["method"]])
    return " · ".join(parts)


def _headline(result: ResultData) -> tuple[str, Tone]:
    summary, case = result.summary, result.case
    if phrases.is_turned_down(result):
        return f"No deal: {phrases.no_deal_reason(result)}.", "bad"
    if not result.validation.passed:
        return "Not valid: this plan fails its simulation. Do not operate it.", "bad"
    basis = " in the worst case" * phrases.faces_error(result)
    not_checked = result.validation.not_checked
    tone: Tone = "warning" if not_checked or sheds(result) or unmet_sessions(result) else "good"
    if is_mended(result):
        if result.changes.empty:
            return "The schedule is valid as it is.", tone
        return f"Mended: a change of {summary['redispatch_mwh']:,.4g} MWh makes it valid.", tone
    if phrases.is_power_only(case):
        cost = phrases.money(result, summary["cost"]["power"])
        reservation = phrases.reservation(not_checked)
        subject = f"{reservation}. It" if reservation else ", which"
        return f"A valid schedule{subject} costs {cost}{basis}.", tone
    if not summary["agreement"]:
        return f"No deal: {phrases.no_deal_reason(result)}.", "neutral"
    return f"Deal: {headline(result)}.", "warning" if can_lose(result) else tone


def _lead(result: ResultData) -> list[str]:
    finding = phrases.finding(result.validation, phrases.replayed(result), exactness(result))
    remarks = [*phrases.unchecked(result.validation.not_checked), *phrases.one_side(result)]
    remarks += phrases.assumed(result.summary["notices"])
    if not result.validation.passed:
        doubt = "The figures on this page are those of the plan that fails, and do not hold."
        if phrases.is_turned_down(result):
            doubt = "The figures on this page are those of the standalone schedule."
        return [f"{finding[0].upper()}{finding[1:]} {doubt}", *remarks]
    if is_mended(result):
        deal = " ".join(phrases.mending(result))
    elif phrases.is_power_only(result.case):
        deal = "There is no gas network, so the power network is scheduled on its own."
    elif result.summary["agreement"]:
        deal = f"The operators trade {phrases.trade(result)}. {phrases.payment(result)}"
    else:
        deal = "Nothing is traded or paid. This is the standalone schedule."
    verdict = " ".join([f"The plan is valid: {finding}", *guarantees(result), *shedding(result)])
    return [verdict, deal, *unmet_sessions(result), *remarks]


def _failure_figures(result: ResultData) -> list[KeyFigure]:
    found = result.validation.violations
    steps, groups = {each.step for each in found} - {None}, grouped(found)
    worst, limits = groups[0].worst, phrases.counted(len(groups), "limit")
    return [
        KeyFigure("Violations", f"{len(found):,}", f"of {limits}"),
        KeyFigure("Steps affected", f"{len(steps):,}", f"of {len(result.schedule):,}"),
        KeyFigure("Worst", Labels(result.case)(worst.element), limit_name(worst)),
    ]


def _gain_figure(result: ResultData, name: str) -> KeyFigure:
    rows = gain_rows(result)
    basis = "on the forecast"
    if name == "power" and result.summary["robust"] and AT_LEAST in rows:
        basis += f"; in the worst case {phrases.amount(rows[AT_LEAST][name])}"
    gain = phrases.money(result, rows[ON_FORECAST][name])
    return KeyFigure(f"Gain, {name} operator", gain, basis)


def _key_figures(result: ResultData) -> list[KeyFigure]:
    summary, case = result.summary, result.case
    basis = "in the worst case" if phrases.faces_error(result) else "on the forecast"
    if not summary["agreement"]:
        figures = [
            KeyFigure(f"Cost, {name} operator", phrases.money(result, summary["cost"][name]), basis)
            for name in phrases.operators(case)
        ]
        if case.power is not None:
            flow, label = _SUPPLIES[slacks_generate(case)]
            supplied = power_flows(case, result.schedule, result.state)[flow].sum() * case.step_h
            curtailed = total(result.state, "sgen", "curtailed_mw").sum() * case.step_h
            figures += [
                KeyFigure(label, f"{supplied:z,.2f} MWh", "on the forecast"),
                KeyFigure("Generation curtailed", f"{curtailed:z,.2f} MWh", "on the forecast"),
            ]
        return figures
    payee = "gas" if summary["payment_to_gas"] >= 0 else "power"
    return [
        *(_gain_figure(result, name) for name in phrases.operators(case)),
        KeyFigure(
            "Net payment",
            phrases.money(result, abs(summary["payment_to_gas"])),
            f"to the {payee} operator",
        ),
        KeyFigure(
            "Power for electrolysis",
            f"{summary['power_for_electrolysis_mwh']:,.2f} MWh",
            "to the gas operator",
        ),
        KeyFigure(
            phrases.as_label(phrases.gas_use(result.case)),
            f"{summary['gas_for_fuel_cells_mwh']:,.2f} MWh",
            "to the power operator",
        ),
    ]


def assumptions(case: Case, summary: Mapping[str, Any]) -> Section:
    # Names alone: the page is meant to be sent on. A Windows path splits at either slash.
    run = {
        "Files": ", ".join(PureWindowsPath(path).name for path in summary["inputs"]),
        "Formulation of the power network": summary.get("formulation"),
        "Software": ", ".join(map(" ".join, summary["versions"].items())),
    }
    if case.settings.has_trade and summary.get("method") != "redispatch":
        share = 100 * case.settings.bargaining.power_weight
        run["Share of the surplus"] = f"power operator {share:g} %, gas operator {100 - share:g} %"
    parts = describe(case) | {"Run": [(label, text) for label, text in run.items() if text]}
    intro = ["The power flow is balanced, and steady in each step."] * (case.power is not None)
    if len(devices := parts.get("Devices", ())) > _SHOWN_ROWS:
        intro.append(f"Of the {len(devices)} devices, the first {_SHOWN_ROWS} are listed.")
    tables = [
        pd.DataFrame(rows[:_SHOWN_ROWS], columns=[title, "As used"])
        for title, rows in parts.items()
    ]
    return Section("Assumptions", intro, tables, items=summary["notices"])
