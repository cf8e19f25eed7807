"""The report of a simulation."""

import pandas as pd
import plotly.graph_objects as go

from ieng.case.samples import HOURLY_CORRELATION
from ieng.report.page import KeyFigure, Page, Section, Tone
from ieng.report.phrases import unchecked
from ieng.studies.simulation import text
from ieng.studies.simulation.data import SimulationData
from ieng.studies.simulation.plans import PLAN
from ieng.studies.simulation.plots import all_figures
from ieng.studies.simulation.text import Summary

_LISTED_LIMITS = 60


def simulation_page(simulation: SimulationData) -> Page:
    summary, figures = simulation.summary, all_figures(simulation)
    costs = [figures.pop(name) for name in ("power_cost", "gas_cost") if name in figures]
    outcomes = [figures.pop(name) for name in list(figures) if name.startswith("outcome.")]
    violations = [figures.pop("violations")] if "violations" in figures else []
    return Page(
        title=f"{summary['case']} in operation",
        subtitle=f"Step by step, under {text.outcomes_phrase(summary)}",
        headline=text.verdict(summary),
        tone=_tone(simulation),
        lead=[*unchecked(summary["not_checked"]), *text.findings(summary), *summary["notices"]],
        key_figures=_key_figures(summary),
        sections=[
            _costs(summary, costs),
            _limits(simulation, violations),
            Section("Outcomes", _origin(summary), figures=outcomes),
            Section("Operation", figures=list(figures.values())),
            Section("Assumptions", items=_assumptions(summary)),
        ],
    )


def _tone(simulation: SimulationData) -> Tone:
    if not simulation.passed:
        return "bad"
    return "warning" if simulation.summary["plans"][PLAN]["above_promise"] else "good"


def _key_figures(summary: Summary) -> list[KeyFigure]:
    plan, total = summary["plans"][PLAN], summary["outcomes"]

    def money(amount: float | None) -> str:
        return "unknown" if amount is None else f"{amount:z,.2f} {summary['currency']}"

    mean = "mean " * (total > 1)
    costs = [
        KeyFigure(
            f"{operator.capitalize()} operator's {mean}cost",
            money(plan["cost"][operator]["mean"]),
            f"promised {money(plan['promised_cost'][operator])}",
        )
        for operator in text.operators(summary)
    ]
    return [
        *costs,
        KeyFigure("Above the promise", f"{plan['above_promise']} of {total}"),
        KeyFigure("Outside the set", f"{summary['outcomes_outside_set']} of {total}"),
    ]


def _costs(summary: Summary, figures: list[go.Figure]) -> Section:
    words = "Costs come from the nonlinear simulation, and include the payment. A gain is against "
    words += "no trade under the same outcome. A broken limit has no price here, so a plan that "
    words += "breaks one can look cheaper than it is."
    promise = "A deterministic plan promises only its cost on the forecast."
    if summary["robust"]:
        kind = (
            "proven bound" if summary["worst_case_proven"] else "worst case, which is not proven,"
        )
        promise = (
            f"The robust plan promises its {kind} for outcomes within the set. That figure assumes "
            f"that the batteries know the whole outcome in advance. Here they do not. {promise}"
        )
    tables = [text.cost_table(summary, operator) for operator in text.operators(summary)]
    return Section("Costs", [words, promise], tables, figures)


def _limits(simulation: SimulationData, figures: list[go.Figure]) -> Section:
    tables, words = [text.count_table(simulation.summary)], []
    if len(simulation.violations):
        limits = _broken_limits(simulation)
        tables.append(limits.head(_LISTED_LIMITS))
        shown = f", the first {_LISTED_LIMITS} of {len(limits)}" * (len(limits) > _LISTED_LIMITS)
        words = [f"Each broken limit stands at its worst{shown}. violations.csv has every step."]
    return Section("Limits and promises", words, tables, figures)


def _broken_limits(simulation: SimulationData) -> pd.DataFrame:
    found, rows = simulation.violations, []
    for key, name in text.plan_names(simulation.summary).items():
        own = found[found["plan"] == key]
        for (element, quantity), steps in own.groupby(["element", "quantity"], sort=False):
            worst = steps.loc[(steps["value"] - steps["limit"]).abs().fillna(0).idxmax()]
            has_value = quantity != "converged"
            rows.append(
                {
                    "Plan": name,
                    "Element": element,
                    "Quantity": quantity if has_value else "no flow solution",
                    "Outcomes": steps["outcome"].nunique(),
                    "Steps": len(steps),
                    "Worst": f"{worst['value']:.5g}" * has_value,
                    "Limit": f"{worst['limit']:z.5g}" * has_value,
                    "In": worst["outcome"],
                    "At": worst["time"],
                }
            )
    return pd.DataFrame(rows)


def _origin(summary: Summary) -> list[str]:
    words = [
        "An outcome is within the set if each group stays within its band and its budget, the "
        "elements of a group move together, and everything else comes as forecast."
    ]
    if sampling := summary["sampling"]:
        percent = sampling["coverage_percent"]
        law = f"normal, with {percent:g} % of them within the case's band"
        words.append(
            f"Sampled errors are {law if percent < 100 else 'uniform within the set of the case'}. "
            f"They have a correlation of {HOURLY_CORRELATION} from hour to hour, and none between "
            "groups. Real errors have heavier tails."
        )
    return words


def _assumptions(summary: Summary) -> list[str]:
    return [
        "The trade and its payment stay as planned, whatever the outcome. So do the hydrogen "
        "tanks, unless the gas demand has a band and would break a limit.",
        "In each step, batteries, taps and curtailment are set for the least cost of the remaining "
        "steps, knowing the present outcome and only the forecast after it.",
        "Batteries reach their end level, unless that would break a limit of the network. A "
        "miss is a violation of end_e_mwh.",
        "A step that cannot hold its limits is operated as close to them as the optimiser can get. "
        "Load is shed only if the case has a price of lost load.",
        "Versions: " + ", ".join(map(" ".join, summary["versions"].items())) + ".",
    ]
