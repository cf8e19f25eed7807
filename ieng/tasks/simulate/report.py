"""A simulation in words, tables and plots, for the terminal and the report."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ieng.case.uncertainty import HOURLY_CORRELATION
from ieng.result.page import KeyFigure, Page, Section, Tone
from ieng.result.phrases import assumed, counted, reservation, unchecked
from ieng.result.plots import style
from ieng.tasks.simulate.outcomes import GAS_DEMAND
from ieng.tasks.simulate.plans import DETERMINISTIC, NO_TRADE, PLAN
from ieng.verdict import Violation

_LISTED_LIMITS = 60

Summary = dict[str, Any]

_SHOWN_VIOLATIONS = 6
_STATISTICS = {
    "mean": "Mean",
    "std": "Standard deviation",
    "min": "Lowest",
    "median": "Median",
    "p95": "95th percentile",
    "max": "Highest",
}
_COUNTS = {
    "with_violations": "Outcomes that break a limit",
    "with_violations_within_set": "  of them within the set",
    "above_promise": "Outcomes above the promise",
    "above_promise_within_set": "  of them within the set",
    "violations": "Violations in all",
}
_RARE_COUNTS = {
    "with_shedding": "Outcomes that shed load",
    "without_cost": "Outcomes with no flow solution",
    "unplanned_steps": "Steps run without a plan",
}

_COLOURS = {PLAN: style.POWER, DETERMINISTIC: style.GAS, NO_TRADE: style.GREY}
_DRAWN_SAMPLES = 30


@dataclass(frozen=True, eq=False, repr=False)
class SimulationData:
    summary: dict[str, Any]
    costs: pd.DataFrame  # by outcome and plan, with the payment
    violations: pd.DataFrame
    outcomes: pd.DataFrame  # by outcome, group and time, beside the forecast and its band
    schedules: pd.DataFrame  # by outcome, plan and time
    states: pd.DataFrame  # likewise

    @property
    def passed(self) -> bool:
        """Whether the given plan held every limit under every outcome."""
        return not self.summary["plans"][PLAN]["violations"]


def simulation_page(simulation: SimulationData) -> Page:
    summary, figures = simulation.summary, all_figures(simulation)
    costs = [figures.pop(name) for name in ("power_cost", "gas_cost") if name in figures]
    outcomes = [figures.pop(name) for name in list(figures) if name.startswith("outcome.")]
    violations = [figures.pop("violations")] if "violations" in figures else []
    return Page(
        title=f"{summary['case']} in operation",
        subtitle=f"Step by step, under {outcomes_phrase(summary)}",
        headline=verdict(summary),
        tone=_tone(simulation),
        lead=[*unchecked(summary["not_checked"]), *findings(summary), *summary["notices"]],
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
    plan = simulation.summary["plans"][PLAN]
    return "warning" if plan["above_promise"] or any(plan["losing"].values()) else "good"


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
        for operator in operators(summary)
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
    tables = [cost_table(summary, operator) for operator in operators(summary)]
    return Section("Costs", [words, promise], tables, figures)


def _limits(simulation: SimulationData, figures: list[go.Figure]) -> Section:
    tables, words = [count_table(simulation.summary)], []
    if len(simulation.violations):
        limits = _broken_limits(simulation)
        tables.append(limits.head(_LISTED_LIMITS))
        shown = f", the first {_LISTED_LIMITS} of {len(limits)}" * (len(limits) > _LISTED_LIMITS)
        words = [f"Each broken limit stands at its worst{shown}. violations.csv has every step."]
    return Section("Limits and promises", words, tables, figures)


def _broken_limits(simulation: SimulationData) -> pd.DataFrame:
    found, rows = simulation.violations, []
    for key, name in plan_names(simulation.summary).items():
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


def summary_text(simulation: SimulationData) -> str:
    summary = simulation.summary
    tables = [cost_table(summary, operator) for operator in operators(summary)]
    lines = [f"{summary['case']}: {outcomes_phrase(summary)}", ""]
    for table in (*tables, count_table(summary)):
        lines += [*_aligned(table), ""]
    lines += [*findings(summary), verdict(summary)]
    remarks = [*unchecked(summary["not_checked"]), *assumed(summary["notices"])]
    lines += [f"  {each}" for each in remarks]
    own = simulation.violations[simulation.violations["plan"] == PLAN]
    for row in own.head(_SHOWN_VIOLATIONS).to_dict("records"):
        outcome, _ = row.pop("outcome"), row.pop("plan")
        lines.append(f"  {outcome}: {Violation(**row)}")
    if len(own) > _SHOWN_VIOLATIONS:
        lines.append(f"  and {len(own) - _SHOWN_VIOLATIONS} more")
    return "\n".join(lines)


def plan_names(summary: Summary) -> dict[str, str]:
    names = {
        PLAN: "Robust plan" if summary["robust"] else "Deterministic plan",
        DETERMINISTIC: "Deterministic plan",
        NO_TRADE: "No trade",
    }
    return {key: names[key] for key in summary["plans"]}


def operators(summary: Summary) -> list[str]:
    return list(summary["plans"][PLAN]["cost"])


def outcomes_phrase(summary: Summary) -> str:
    sampling = summary["sampling"]
    if sampling is None:
        return "the actual outcome"
    return f"{counted(sampling['samples'], 'sampled outcome')} (seed {sampling['seed']})"


def verdict(summary: Summary) -> str:
    plan = summary["plans"][PLAN]
    losses = "".join(
        f" The {operator} operator loses by the trade in {_share(count, summary)}, by up to "
        f"{-plan['gain'][operator]['min']:,.2f} {summary['currency']}."
        for operator, count in plan["losing"].items()
        if count
    )
    if plan["violations"]:
        return f"The plan breaks a limit in {_share(plan['with_violations'], summary)}.{losses}"
    outcomes = _share(summary["outcomes"], summary)
    shed = plan.get("with_shedding")
    shedding = f" To do so it sheds load in {_share(shed, summary)}." if shed else ""
    return (
        f"The plan holds every limit in {outcomes}{reservation(summary['not_checked'])}."
        f"{shedding}{losses}"
    )


def findings(summary: Summary) -> list[str]:
    plan, sentences = summary["plans"][PLAN], []
    promise = "its promised worst case" if summary["robust"] else "was planned"
    if unknown := plan["without_cost"]:
        where = _share(unknown, summary)
        sentences.append(f"The cost is unknown in {where}, as a step has no flow solution.")
    if above := plan["above_promise"]:
        sentences.append(f"The plan costs more than {promise} in {_share(above, summary)}.")
    elif not unknown:
        sentences.append(f"The plan costs no more than {promise}.")
    sentences += _gains(summary)
    outside = summary["outcomes_outside_set"]
    where = _share(outside or summary["outcomes"], summary).capitalize()
    verb = "lies" if outside == 1 or summary["outcomes"] == 1 else "lie"
    sentences.append(f"{where} {verb} {'outside' if outside else 'within'} the uncertainty set.")
    if coverage := summary["steps_within_band_percent"]:
        shares = ", ".join(f"{group} {percent:.0f} %" for group, percent in coverage.items())
        sentences[-1] += f" Steps within their band: {shares}."
    return sentences


def cost_table(summary: Summary, operator: str) -> pd.DataFrame:
    columns = {}
    for key, name in plan_names(summary).items():
        plan = summary["plans"][key]
        cost, gain = plan["cost"][operator], plan["gain"][operator]
        rows = {"Promised": plan["promised_cost"][operator]}
        if any(_varies(each["cost"][operator]) for each in summary["plans"].values()):
            rows |= {title: cost[statistic] for statistic, title in _STATISTICS.items()}
            rows |= {"Mean gain by trade": gain["mean"], "Lowest gain by trade": gain["min"]}
        else:
            rows |= {"Cost": cost["mean"], "Gain by trade": gain["mean"]}
        columns[name] = rows
    title = f"{operator.capitalize()} operator, {summary['currency']}"
    return pd.DataFrame(columns, dtype=float).rename_axis(title)


def count_table(summary: Summary) -> pd.DataFrame:
    plans = summary["plans"]
    rare = {
        key: title for key, title in _RARE_COUNTS.items() if any(p.get(key) for p in plans.values())
    }
    rows = _COUNTS | rare
    counts = {
        name: [plans[plan][key] for key in rows] for plan, name in plan_names(summary).items()
    }
    title = f"Of {counted(summary['outcomes'], 'outcome')}"
    return pd.DataFrame(counts, index=pd.Index(rows.values(), name=title))


def _gains(summary: Summary) -> list[str]:
    gains = summary["plans"][PLAN]["gain"]
    parts = [
        f"the {operator} operator {'gains' if mean > -0.005 else 'loses'} {abs(mean):,.2f} "
        f"{summary['currency']}"
        for operator, gain in gains.items()
        if (mean := gain["mean"]) is not None
    ]
    if not summary["agreement"] or not parts:
        return []
    average = " on average" * (summary["outcomes"] > 1)
    return [f"Against no trade, {' and '.join(parts)}{average}."]


def _varies(distribution: dict[str, float | None]) -> bool:
    return distribution["min"] != distribution["max"]


def _share(count: int, summary: Summary) -> str:
    total = summary["outcomes"]
    if total == 1:
        return "the sampled outcome" if summary["sampling"] else "the actual outcome"
    return f"all {total} outcomes" if count == total else f"{count} of {total} outcomes"


def _aligned(table: pd.DataFrame) -> list[str]:
    def cell(value: float) -> str:
        return (
            "" if pd.isna(value) else f"{value:z,.2f}" if isinstance(value, float) else str(value)
        )

    rows = [(table.index.name, *table.columns)]
    rows += [(title, *map(cell, values)) for title, *values in table.itertuples()]
    return [f"{title:<30}" + "".join(f"{each:>20}" for each in cells) for title, *cells in rows]


def all_figures(simulation: SimulationData) -> dict[str, go.Figure]:
    """Named `<operator>_cost`, `outcome.<group>`, or for what is operated."""
    figures = {}
    for operator in operators(simulation.summary):
        costs = simulation.costs[f"{operator}_cost"].groupby("plan")
        if operator == "power" or costs.std().max() > 0.01:
            figures[f"{operator}_cost"] = _cost_plot(simulation, operator)
    for group, steps in simulation.outcomes.groupby("group", sort=False):
        if steps[["forecast_mw", "actual_mw"]].any(axis=None):
            figures[f"outcome.{group}"] = _outcomes(simulation, group, steps)
    states = simulation.states
    has_band = GAS_DEMAND in simulation.outcomes.index.unique("group")
    blend = states[["max_h2_percent"] if has_band else []]
    for name, title, unit, values in (
        ("import", "Import", "MW", states.filter(regex=r"^ext_grid\.")),
        ("curtailment", "Curtailment", "MW", states[["curtailed_mw"]]),
        ("storage", "Batteries after each step", "MWh", states.filter(regex=r"^storage\.")),
        ("min_voltage", "Lowest voltage", "pu", states[["min_vm_pu"]]),
        ("max_voltage", "Highest voltage", "pu", states[["max_vm_pu"]]),
        ("max_hydrogen", "Most hydrogen", "% by volume", blend),
    ):
        if len(values.columns):
            total = values.sum(axis="columns", min_count=1).round(5)
            figures[name] = _operation(simulation, title, unit, total)
    if len(simulation.violations):
        figures["violations"] = _violations(simulation)
    return figures


def _cost_plot(simulation: SimulationData, operator: str) -> go.Figure:
    summary, names = simulation.summary, plan_names(simulation.summary)
    title = f"The {operator} operator's cost, with the payment"
    figure = style.new_figure(title, "", summary["currency"], height=150 + 70 * len(names))
    rows = {key: -row for row, key in enumerate(names)}
    runs = simulation.costs.reset_index().dropna(subset=f"{operator}_cost")
    # Each outcome keeps its own height in every row, so that no point hides another.
    lift = pd.factorize(runs["outcome"])[0] * 0.618 % 1 - 0.5 if summary["outcomes"] > 1 else 0
    runs["height"] = runs["plan"].map(rows) + 0.5 * lift
    broken = runs["violations"] > 0
    for name, chosen, marker in (
        ("Holds every limit", runs[~broken], {"color": style.tint(style.POWER, 0.75)}),
        ("Breaks a limit", runs[broken], {"color": style.LIMIT, "symbol": "x"}),
    ):
        if len(chosen):
            figure.add_scatter(
                x=chosen[f"{operator}_cost"],
                y=chosen["height"],
                text=chosen["outcome"],
                name=name,
                mode="markers",
                marker=marker | {"size": 9},
                hovertemplate="%{text}: %{x:,.2f}<extra></extra>",
            )
    figure.add_scatter(
        x=[summary["plans"][key]["promised_cost"][operator] for key in names],
        y=list(rows.values()),
        name="Promised",
        mode="markers",
        marker={"symbol": "line-ns", "size": 32, "line": {"width": 2.5, "color": style.INK}},
        hovertemplate="Promised: %{x:,.2f}<extra></extra>",
    )
    figure.update_yaxes(
        tickvals=list(rows.values()),
        ticktext=[f"{name} " for name in names.values()],
        range=[0.5 - len(rows), 0.5],
        zeroline=False,
    )
    return figure.update_layout(hovermode="closest")


def _outcomes(simulation: SimulationData, group: str, steps: pd.DataFrame) -> go.Figure:
    figure, edges = _over_time(simulation, f"{group}: forecast and outcome", "MW")
    outcomes = [each for _, each in steps.groupby("outcome", sort=False)][:_DRAWN_SAMPLES]
    first, is_single = outcomes[0], len(outcomes) == 1
    figure.add_traces(style.band(edges, first["low_mw"], first["high_mw"], "Band", style.POWER))
    name = "Outcome" if is_single else f"{len(outcomes)} samples"
    for outcome in outcomes:
        line = style.steps(edges, outcome["actual_mw"].round(5), name, style.INK)
        if not is_single:
            line.update(legendgroup=name, showlegend=outcome is first, hoverinfo="skip")
            line.update(line={"width": 1, "color": style.tint(style.INK, 0.25)})
        figure.add_trace(line)
    figure.add_trace(style.steps(edges, first["forecast_mw"], "Forecast", style.POWER, "dash"))
    return figure


def _operation(simulation: SimulationData, title: str, unit: str, values: pd.Series) -> go.Figure:
    varies = simulation.summary["outcomes"] > 1
    figure, edges = _over_time(simulation, title + ": median and range" * varies, unit)
    for key, name in reversed(plan_names(simulation.summary).items()):
        by_step = values.xs(key, level="plan").groupby("time")
        if varies:
            area = style.band(edges, by_step.min(), by_step.max(), name, _COLOURS[key])
            figure.add_traces([each.update(showlegend=False, hoverinfo="skip") for each in area])
        line = style.steps(edges, by_step.median(), name, _COLOURS[key])
        figure.add_trace(line.update(legendgroup=name, line_dash="solid" if key == PLAN else "dot"))
    if values.max() - values.min() < 1e-3:  # or the axis would zoom in on the solver's last digits
        figure.update_yaxes(range=[values.mean() - 0.01, values.mean() + 0.01])
    return figure.update_layout(legend_traceorder="reversed")


def _violations(simulation: SimulationData) -> go.Figure:
    figure, edges = _over_time(simulation, "Outcomes that break a limit, by step", "Outcomes")
    found = simulation.violations.drop_duplicates(["outcome", "plan", "step"])
    for key, name in plan_names(simulation.summary).items():
        steps = found["step"][found["plan"] == key].dropna().astype(int)
        counts = np.bincount(steps, minlength=len(edges) - 1)
        dash = "solid" if key == PLAN else "dot"
        figure.add_trace(style.steps(edges, counts, name, _COLOURS[key]).update(line_dash=dash))
    most = found.groupby(["plan", "step"]).size().max()
    return figure.update_yaxes(dtick=1 + most // 6)


def _over_time(simulation: SimulationData, title: str, unit: str) -> tuple[go.Figure, list[str]]:
    times = simulation.schedules.index.unique("time")
    edges = style.step_edges(times, simulation.summary["step_minutes"] / 60)
    return style.time_figure(title, unit, times), edges
