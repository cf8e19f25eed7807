"""A simulation in plain words and small tables, for the terminal and the report."""

from typing import Any

import pandas as pd

from ieng.report.phrases import assumed, counted, reservation, unchecked
from ieng.studies.simulation.data import SimulationData
from ieng.studies.simulation.plans import DETERMINISTIC, NO_TRADE, PLAN
from ieng.verdict import Violation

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
    if plan["violations"]:
        return f"The plan breaks a limit in {_share(plan['with_violations'], summary)}."
    outcomes = _share(summary["outcomes"], summary)
    shed = plan.get("with_shedding")
    shedding = f" To do so it sheds load in {_share(shed, summary)}." if shed else ""
    return (
        f"The plan holds every limit in {outcomes}{reservation(summary['not_checked'])}.{shedding}"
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
