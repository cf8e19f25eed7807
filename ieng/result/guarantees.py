"""What a result has shown, in three sentences: its exactness, its optimality and its proofs."""

from ieng.result.data import ResultData, is_mended
from ieng.result.phrases import faces_error, money, rounding

_UNITS = {"power": "pu", "gas": "bar"}


def exactness(result: ResultData) -> str:
    """How the sentence of the verdict ends."""
    if is_mended(result):
        return rounding(result.summary["resolution_kw"]) * result.changes.empty
    known = {name: each for name, each in result.summary["exactness"].items() if each}
    if not (known and result.validation.passed):
        return ""
    errors = [
        f"{each['max_error']:.1g} {_UNITS[name]}"
        for name, each in known.items()
        if not each["exact"]
    ]
    if errors:
        return f", but the optimiser's model is off by up to {' and '.join(errors)}"
    return ", and the optimiser's model is exact"


def guarantees(result: ResultData) -> list[str]:
    """The other two sentences. A plan that fails has no claim to either."""
    if not result.validation.passed or result.case.power is None or is_mended(result):
        return []
    return [optimality(result), under_error(result)]


def optimality(result: ResultData) -> str:
    summary = result.summary
    if (gap := summary["optimality_gap"]) is not None:
        basis = " in its worst case" * faces_error(result)
        surplus = sum(summary["gain"].values()) if summary["agreement"] else 0.0
        share = f", which is {100 * gap / surplus:.1f} % of the surplus" if surplus > 0 else ""
        return f"No other schedule can save more than {money(result, gap)}{basis}{share}."
    record = summary["bounds"]["better_trade"]
    if summary["gap"] is None:
        return f"How much another schedule could save is not known{_since(record)}."
    amount = money(result, summary["gap"])
    if record["reason"]:
        return f"Another trade may be better by about {amount}, which is no bound{_since(record)}."
    return f"By the search, another schedule could be better by at most {amount}."


def under_error(result: ResultData) -> str:
    summary = result.summary
    if not faces_error(result):
        return "The power forecast is taken as exact, so nothing is proven under its errors."
    record = summary["bounds"]["worst_cost"]
    if summary["upper_bound"] is None and record.get("status", "not proven") == "not proven":
        return f"The limits hold in every outcome found, but nothing is proven{_since(record)}."
    claims = ["the limits hold" if summary["feasibility_proven"] else "the power limits hold"]
    if summary["upper_bound"] is not None:
        whose = "both operators pay" if result.case.gas is not None else "the cost is"
        claims.append(f"{whose} at most {money(result, summary['upper_bound'])}")
    if summary["agreement"] and (least := summary["least_gain_bound"]["power"]) is not None:
        change = "gains at least" if round(least, 2) >= 0 else "loses at most"
        claims.append(f"the power operator {change} {money(result, abs(least))}")
    listed = " and ".join(filter(None, [", ".join(claims[:-1]), claims[-1]]))
    doubt = " That the gas limits hold for every demand is not proven."
    return f"For every forecast error in the set, it is proven that {listed}." + doubt * (
        not summary["feasibility_proven"]
    )


def binding_rules(result: ResultData) -> list[str]:
    return [
        f"{each['constraint']} of {each['extension']}: a unit more room would save "
        f"{money(result, each['price'])}"
        for each in result.summary["binding_rules"]
    ]


def _since(record: dict[str, str | None]) -> str:
    return f", since {record['reason']}" if record["reason"] else ""
