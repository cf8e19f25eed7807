"""What a result says, in the sentences that the terminal and the report share."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import isnan

from ieng.case.assumptions import ASSUMED
from ieng.case.case import Case
from ieng.devices import TRADED_KINDS
from ieng.result.data import ByOperator, ResultData, is_mended, is_power_only
from ieng.result.findings import NETWORK_LIMITS, Labels, limit_name
from ieng.verdict import Validation, Violation

OTHER = {"power": "gas", "gas": "power"}
# A sale below both is the solver's noise beside the other sale, and is not worth a mention.
_TRICKLE_MWH, _TRICKLE_SHARE = 5e-4, 1e-3

ON_FORECAST, AT_LEAST = "Gain on the forecast", "Worst-case gain"
# By criterion: what the bargained figure is called, and what it means.
_BARGAINED = {
    "worst_cost": (
        "Fall in the worst cost",
        "The operators share the fall in the worst cost, which no single outcome need deliver.",
    ),
    "sure_gain": (AT_LEAST, "The operators share the worst-case gain."),
    "expected_gain": (
        "Mean gain",
        "The operators share the mean gain over the days of forecast error that were planned for.",
    ),
}

_MORE_MWH = 1e-3  # two solves of the same shortage can differ by less


def operators(case: Case) -> list[str]:
    """Those whose network the case holds."""
    return [name for name in OTHER if getattr(case, name) is not None]


def faces_error(result: ResultData) -> bool:
    """Whether there is a worst case. Only the power operator has one."""
    return result.summary["robust"] and result.case.power is not None


def is_turned_down(result: ResultData) -> bool:
    """Whether an operator walked away from a trade that fails on its network."""
    return "no_deal_reason" in result.summary and not result.validation.passed


def counted(count: int, noun: str) -> str:
    ending = "" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{ending}"


def titled(kind: str, key: object) -> str:
    """Such as "Tank north". A name that already says what it is stays as it is."""
    return str(key) if kind.casefold() in str(key).casefold() else f"{kind} {key}"


def amount(value: float | None) -> str:
    """A cost is unknown where a flow did not converge."""
    return "unknown" if value is None or isnan(value) else f"{value:z,.2f}"


def money(result: ResultData, value: float | None) -> str:
    return amount(value) + ("" if value is None else f" {result.summary['currency']}")


def no_deal_reason(result: ResultData) -> str:
    if not result.case.settings.has_trade:
        return "no electrolyser or other converter joins the two networks"
    return result.summary.get("no_deal_reason") or "trade would save nothing"


def gas_use(case: Case) -> str:
    """Such as "gas for fuel cells"."""
    kinds = [kind for kind in TRADED_KINDS if kind.product == "gas"]
    kinds = [kind for kind in kinds if case.settings.entries(kind)] or kinds[:1]
    return "gas for " + " and ".join(in_sentence(kind.look.plural) for kind in kinds)


def in_sentence(label: str) -> str:
    """In lower case, unless it begins with an abbreviation."""
    return label if label[:2].isupper() else label.lower()


def as_label(words: str) -> str:
    return words[0].upper() + words[1:]


def trade(result: ResultData) -> str:
    sold_mwh = {
        "power for electrolysis": result.summary["power_for_electrolysis_mwh"],
        gas_use(result.case): result.summary["gas_for_fuel_cells_mwh"],
    }
    trickle_mwh = min(_TRICKLE_MWH, _TRICKLE_SHARE * max(sold_mwh.values()))
    sales = [
        f"{mwh:{',.3f' if mwh >= 0.01 else '.2g'}} MWh of {good}"
        for good, mwh in sold_mwh.items()
        if mwh > trickle_mwh
    ]
    return " and ".join(sales) or "no energy"


def payment(result: ResultData) -> str:
    total, side = (result.summary[key] for key in ("payment_to_gas", "side_payment_to_gas"))
    payee = "gas" if total >= 0 else "power"
    text = (
        f"On balance the {OTHER[payee]} operator pays the {payee} operator "
        f"{money(result, abs(total))}"
    )
    if round(side, 2):
        receiver = "gas" if side > 0 else "power"
        text += (
            f", counting a side payment of {money(result, abs(side))} to the {receiver} operator"
        )
    return f"{text}."


def one_side(result: ResultData) -> list[str]:
    known = operators(result.case)
    if len(known) == 2 or is_power_only(result.case):
        return []
    return [
        f"This is the {known[0]} operator's side. The {OTHER[known[0]]} operator's network, costs "
        "and verdict stay with that operator."
    ]


def replayed(result: ResultData) -> str:
    """What the verdict covers."""
    scenarios = counted(len(result.scenarios), "scenario")
    if is_turned_down(result):
        return "the standalone schedule and of the trade"
    if not result.summary["agreement"]:
        return f"the forecast and {scenarios}" if result.scenarios else "the schedule"
    if result.scenarios:
        return f"the forecast, {scenarios} and the schedule without trade"
    return "the schedules with and without trade"


def finding(validation: Validation, subject: str, ending: str = "") -> str:
    """The verdict, to follow a word such as "Valid:"."""
    count = len(validation.violations)
    outcome = f"finds {counted(count, 'violation')}" if count else "breaks no limit"
    outcome += reservation(validation.not_checked)
    return f"the nonlinear simulation of {subject} {outcome}{ending}."


def reservation(not_checked: Sequence[str]) -> str:
    """The end of a verdict's sentence, where the verdict does not cover all that the nets state."""
    if not not_checked:
        return ""
    kinds, verb = counted(len(not_checked), "kind"), "is" if len(not_checked) == 1 else "are"
    return f", apart from {kinds} of stated limit that {verb} not checked"


def rounding(resolution_kw: float | None) -> str:
    """The end of a verdict's sentence."""
    return f" beyond what rounding to {resolution_kw:g} kW can cause" if resolution_kw else ""


def mending(result: ResultData) -> list[str]:
    """What a redispatch changed, and what that costs."""
    summary, changes = result.summary, result.changes
    if changes.empty:
        return ["The schedule needs no change."]
    elements, steps = (changes[key].nunique() for key in ("element", "step"))
    lines = [
        f"The schedule as given has {counted(summary['given_violations'], 'violation')}. The "
        f"nearest valid one changes {summary['redispatch_mwh']:,.4g} MWh of active power, and "
        f"sets {counted(elements, 'element')} anew in {counted(steps, 'step')}."
    ]
    if (extra := extra_cost(result)) is not None:
        lines.append(f"It costs {money(result, abs(extra))} {'less' if extra < 0 else 'more'}.")
    return lines


def extra_cost(result: ResultData) -> float | None:
    """Of a redispatch. None if a flow of either schedule has no solution."""
    before, after = (list(result.summary[key].values()) for key in ("standalone_cost", "cost"))
    return None if None in (*before, *after) else sum(after) - sum(before)


def unchecked(not_checked: Sequence[str]) -> list[str]:
    return [f"Not checked: {sentence}" for sentence in not_checked]


def network_limits(binding: Iterable[Violation]) -> dict[str, list[Violation]]:
    """Where each network limit is just met, by a name such as "voltage at 1.05 pu"."""
    kinds: dict[str, list[Violation]] = defaultdict(list)
    for each in binding:
        if each.quantity in NETWORK_LIMITS:
            kinds[limit_name(each)].append(each)
    return kinds


def binding_limits(labels: Labels, binding: Iterable[Violation]) -> list[str]:
    """A phrase for each network limit that is just met."""
    phrases = []
    for found in network_limits(binding).values():
        kind = labels.limit_name(found[0])
        elements = list(dict.fromkeys(each.element for each in found))
        where = ", ".join(map(labels, elements[:3])) + (
            f" and {len(elements) - 3} more" * (len(elements) > 3)
        )
        phrases.append(f"{kind}: {where}, in {counted(len({each.step for each in found}), 'step')}")
    return phrases


def assumed(notices: Sequence[str]) -> list[str]:
    """The guesses that a verdict rests on, in one paragraph. The notices give their reasons."""
    guesses = [re.sub(r" \([^()]*\)", "", each) for each in notices if each.startswith(ASSUMED)]
    rest = [each.removeprefix(ASSUMED).lstrip(": ") for each in guesses[1:]]
    return (
        [" ".join([guesses[0], *(each[0].upper() + each[1:] for each in rest)])] if guesses else []
    )


def is_robust_deal(result: ResultData) -> bool:
    return result.summary["agreement"] and result.summary["robust"]


def gain_rows(result: ResultData) -> dict[str, ByOperator]:
    """Of a robust deal."""
    summary = result.summary
    alone, dealt = summary["standalone_forecast_cost"], summary["forecast_cost"]
    rows: dict[str, ByOperator] = {
        ON_FORECAST: {
            name: None if None in (alone[name], dealt[name]) else alone[name] - dealt[name]
            for name in alone
        }
    }
    if summary["least_gain"]["power"] is not None:
        rows[AT_LEAST] = summary["least_gain"]
    return rows | {_BARGAINED[result.summary["criterion"]][0]: summary["gain"]}


def cost_rows(result: ResultData) -> dict[str, list[str]]:
    """Each kind of cost and gain by its label, with a cell for each operator that is known."""
    summary, uncertain = result.summary, faces_error(result)
    if is_mended(result):
        rows = {"Cost as given": summary["standalone_cost"], "Cost as mended": summary["cost"]}
    elif not summary["agreement"]:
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
    names = operators(result.case)
    return {label: [amount(row[name]) for name in names] for label, row in rows.items()}


def headline(result: ResultData) -> str:
    """To follow "Deal:"."""
    if not faces_error(result):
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
    rows = gain_rows(result).values() if faces_error(result) else ()
    return any(round(row["power"] or 0.0, 2) < 0 for row in rows)


def meaning(result: ResultData) -> list[str]:
    """What the gains of a robust deal are, and how well they are known."""
    if not (is_robust_deal(result) and faces_error(result)):
        return []
    summary, rows = result.summary, gain_rows(result)
    lines = [
        "A gain is against no trade under the same outcome.",
        _BARGAINED[result.summary["criterion"]][1],
    ]
    if AT_LEAST in rows:
        lines.append(
            "The worst-case gain is proven over the whole set."
            if summary["least_gain_proven"]
            else "The worst-case gain is the least that a search of the set has found."
        )
    if round(loss := -(rows[ON_FORECAST]["power"] or 0.0), 2) > 0:
        lines.append(
            f"If the forecast comes true, the power operator pays {money(result, loss)} "
            "more with the deal than alone."
        )
    if can_lose(result) and result.summary["criterion"] != "sure_gain":
        lines.append("The power operator can lose by this deal. To prevent that, use sure_gain.")
    return lines


def _who_gains(result: ResultData, gains: ByOperator, names: list[str] | None = None) -> str:
    clauses = {
        name: f"loses {money(result, -gain)}"
        if (gain := gains[name]) is not None and round(gain, 2) < 0
        else f"gains {money(result, gain)}"
        for name in names or operators(result.case)
    }
    if len(clauses) == 2 and clauses["power"] == clauses["gas"]:
        return f"each operator {clauses['power']}"
    return " and ".join(f"the {name} operator {clause}" for name, clause in clauses.items())


def sheds(result: ResultData) -> bool:
    return _is_some(result.summary.get("shed_mwh", {}).get("most", 0.0))


def shedding(result: ResultData) -> list[str]:
    if (shed := result.summary.get("shed_mwh")) is None:
        return []
    lines = []
    if sheds(result):
        lines.append(
            f"Load is shed to hold the limits: {_amounts(shed['forecast'], shed['most'])}."
        )
    if result.summary["agreement"] and _is_some(shed["standalone_most"]):
        amounts = _amounts(shed["standalone_forecast"], shed["standalone_most"])
        lead = "Without the deal" if lines else "With the deal no load is shed. Without it"
        lines.append(f"{lead}, load is shed: {amounts}.")
    if any(shed[key] > shed[f"standalone_{key}"] + _MORE_MWH for key in ("forecast", "most")):
        lines.append(
            "The deal sheds more load than no deal. To prevent that, raise lost_load_cost_per_mwh."
        )
    return lines


def _is_some(mwh: float) -> bool:
    return round(mwh, 6) > 0


def _amounts(forecast: float, most: float) -> str:
    more = f", and up to {most:,.4g} MWh in a scenario" * _is_some(most - forecast)
    return f"{forecast:,.4g} MWh on the forecast{more}"
