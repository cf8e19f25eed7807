"""What a robust deal gains each operator, in words that claim no more than is known."""

from ieng.report import phrases
from ieng.results.data import ByOperator, ResultData

ON_FORECAST, AT_LEAST = "Gain on the forecast", "Gain at the least"
# By criterion: what the bargained figure is called, and what it means.
_BARGAINED = {
    "worst_cost": (
        "Fall in the worst cost",
        "The operators share the fall in the worst cost, which no single outcome need deliver.",
    ),
    "sure_gain": (AT_LEAST, "The operators share the gain at the least."),
    "expected_gain": (
        "Mean gain",
        "The operators share the mean gain over the days of forecast error that were planned for.",
    ),
}


def is_robust_deal(result: ResultData) -> bool:
    return result.summary["agreement"] and result.summary["robust"]


def criterion(result: ResultData) -> str:
    return result.summary.get("criterion", "worst_cost")  # the first release knew no other


def gain_rows(result: ResultData) -> dict[str, ByOperator]:
    """Of a robust deal. A result of the first release has no least gain."""
    summary = result.summary
    alone, dealt = summary["standalone_forecast_cost"], summary["forecast_cost"]
    rows: dict[str, ByOperator] = {
        ON_FORECAST: {
            name: None if None in (alone[name], dealt[name]) else alone[name] - dealt[name]
            for name in alone
        }
    }
    rows |= {AT_LEAST: summary["least_gain"]} if "least_gain" in summary else {}
    return rows | {_BARGAINED[criterion(result)][0]: summary["gain"]}


def cost_rows(result: ResultData) -> dict[str, list[str]]:
    """Each kind of cost and gain by its label, with a cell for each operator that is known."""
    summary, uncertain = result.summary, phrases.faces_error(result)
    if not summary["agreement"]:
        rows = {"Worst cost" if uncertain else "Cost": summary["cost"]}
        rows |= {"Cost on the forecast": summary["forecast_cost"]} if uncertain else {}
    elif uncertain:
        rows = gain_rows(result) | {
            "Worst cost alone": summary["standalone_cost"],
            "Worst cost with the deal": summary["cost"],
            "On the forecast, alone": summary["standalone_forecast_cost"],
            "On the forecast, with the deal": summary["forecast_cost"],
        }
    else:
        cost = "Worst cost" if result.case.settings.is_uncertain else "Cost"  # by the gas demand
        rows = {
            f"{cost} alone": summary["standalone_cost"],
            f"{cost} with the deal": summary["cost"],
        }
        rows["Gain"] = summary["gain"]
    names = phrases.operators(result.case)
    return {label: [phrases.amount(row[name]) for name in names] for label, row in rows.items()}


def headline(result: ResultData) -> str:
    """To follow "Deal:"."""
    if not phrases.faces_error(result):
        return _who_gains(result, result.summary["gain"])
    rows = gain_rows(result)
    text = f"on the forecast, {_who_gains(result, rows[ON_FORECAST])}"
    if AT_LEAST in rows:
        found = "" if result.summary["least_gain_proven"] else " found"
        where = f"In the least favourable outcome{found}"
        text += f". {where}, {_who_gains(result, rows[AT_LEAST], ['power'])}"
    return text


def can_lose(result: ResultData) -> bool:
    """Whether an outcome is known in which the power operator is worse off by the deal."""
    rows = gain_rows(result).values() if phrases.faces_error(result) else ()
    return any(round(row["power"] or 0.0, 2) < 0 for row in rows)


def meaning(result: ResultData) -> list[str]:
    """What the gains of a robust deal are, and how well they are known."""
    if not (is_robust_deal(result) and phrases.faces_error(result)):
        return []
    summary, rows = result.summary, gain_rows(result)
    lines = ["A gain is against no trade under the same outcome.", _BARGAINED[criterion(result)][1]]
    if AT_LEAST in rows:
        lines.append(
            "The gain at the least is proven over the whole set."
            if summary["least_gain_proven"]
            else "The gain at the least comes from a search of the set. It is not proven."
        )
    if round(loss := -(rows[ON_FORECAST]["power"] or 0.0), 2) > 0:
        lines.append(
            f"If the forecast comes true, the power operator pays {phrases.money(result, loss)} "
            "more with the deal than alone."
        )
    if can_lose(result) and criterion(result) != "sure_gain":
        lines.append("The power operator can lose by this deal. To prevent that, use sure_gain.")
    return lines


def guarantee(result: ResultData) -> list[str]:
    """How well the worst case is known, and under a gain criterion the best trade."""
    summary = result.summary
    if criterion(result) == "worst_cost" or not phrases.has_devices(result.case):
        return phrases.guarantee(result)
    if not phrases.faces_error(result):
        return []
    limits = "The limits hold in every outcome found. They are not proven over the whole set."
    if summary["feasibility_proven"]:
        cost = ", and so is the worst cost" * summary["worst_case_proven"]
        limits = f"The limits are proven over the whole set{cost}."
    if summary["gap"] is None:
        return [limits]
    gap = phrases.money(result, summary["gap"])
    if doubt := phrases.why_not(result, "better_trade"):
        return [limits, f"Another trade may be better by about {gap}. That is no bound{doubt}."]
    return [limits, f"Another trade may be better for both together, by at most {gap}."]


def _who_gains(result: ResultData, gains: ByOperator, names: list[str] | None = None) -> str:
    clauses = {
        name: f"loses {phrases.money(result, -gain)}"
        if (gain := gains[name]) is not None and round(gain, 2) < 0
        else f"gains {phrases.money(result, gain)}"
        for name in names or phrases.operators(result.case)
    }
    if len(clauses) == 2 and clauses["power"] == clauses["gas"]:
        return f"each operator {clauses['power']}"
    return " and ".join(f"the {name} operator {clause}" for name, clause in clauses.items())
