"""A result and a verdict in a few lines of plain words."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ieng.physics.verdict import Validation, Violation
from ieng.results.result import Result

_SHOWN_VIOLATIONS = 12
_NETWORK_LIMITS = {
    "vm_pu": "voltage at {:g} pu",
    "loading_percent": "loading at {:g} %",
    "import_mw": "import at {:g} MW",
    "export_mw": "export at {:g} MW",
    "p_bar": "pressure at {:g} bar",
    "h2_percent": "hydrogen at {:g} %",
    "hhv_kwh_per_m3": "heating value at {:g} kWh/m3",
    "wobbe_kwh_per_m3": "Wobbe index at {:g} kWh/m3",
    "gas_export_mw": "gas returned at {:g} MW",
}
_ROWS = {
    "standalone_cost": "Cost alone",
    "cost": "Cost with the deal",
    "gain": "Gain",
    "forecast_cost": "Cost on the forecast",
}


def summary_text(result: Result) -> str:
    summary = result.summary
    kind = "robust" if summary["robust"] else "deterministic"
    rounds = f" in {summary['admm_rounds']} rounds" if summary["admm_rounds"] else ""
    lines = [
        f"{summary['case']}: {len(result.schedule)} steps, {kind}, {summary['method']}{rounds}",
        "",
        *_deal(result),
        "",
        *_cost_table(summary),
        "",
        *_guarantee(summary),
        *binding_limits(result.validation.binding),
        *verdict_lines(result.validation, _replayed(result)),
    ]
    return "\n".join(lines)


def verdict_lines(validation: Validation, subject: str) -> list[str]:
    if validation.passed:
        return [f"Valid: the nonlinear simulation of {subject} breaks no limit."]
    violations = validation.violations
    lines = [
        f"NOT VALID: the nonlinear simulation of {subject} finds {len(violations)} violations."
    ]
    # One of each kind first, so that a common violation does not hide a rare one.
    seen: dict[str, int] = defaultdict(int)
    ranks = []
    for each in violations:
        ranks.append(seen[each.quantity])
        seen[each.quantity] += 1
    shown = sorted(sorted(range(len(ranks)), key=ranks.__getitem__)[:_SHOWN_VIOLATIONS])
    lines += [f"  {violations[position]}" for position in shown]
    if len(violations) > len(shown):
        lines.append(f"  and {len(violations) - len(shown)} more")
    return lines


def binding_limits(binding: Iterable[Violation]) -> list[str]:
    kinds: dict[str, list[Violation]] = defaultdict(list)
    for each in binding:
        if each.quantity in _NETWORK_LIMITS:
            kinds[_NETWORK_LIMITS[each.quantity].format(each.limit + 0.0)].append(each)
    if not kinds:
        return ["No network limit binds."]
    lines = ["Limits that bind:"]
    for kind, found in kinds.items():
        elements = list(dict.fromkeys(each.element for each in found))
        where = ", ".join(elements[:3]) + (f" and {len(elements) - 3} more" * (len(elements) > 3))
        steps = len({each.step for each in found})
        lines.append(f"  {kind}: {where}, in {steps} step{'s' * (steps > 1)}")
    return lines


def _deal(result: Result) -> list[str]:
    summary = result.summary
    if summary["cost"]["gas"] == 0 and result.case.gas is None:
        return ["There is no gas network, so the power network is scheduled on its own."]
    if not summary["agreement"]:
        reason = summary.get("no_deal_reason", "trade would save nothing")
        return [f"No deal: {reason}. This is the standalone schedule."]
    payment, side, currency = (
        summary[key] for key in ("payment_to_gas", "side_payment_to_gas", "currency")
    )
    payer, payee = ("power", "gas") if payment >= 0 else ("gas", "power")
    extra = f", with a side payment of {side:,.2f} to the gas operator" if side else ""
    return [
        f"Deal: {summary['power_for_electrolysis_mwh']:.3f} MWh of power for electrolysis and "
        f"{summary['gas_for_fuel_cells_mwh']:.3f} MWh of gas for fuel cells.",
        f"On balance the {payer} operator pays the {payee} operator {abs(payment):,.2f} "
        f"{currency}{extra}.",
    ]


def _cost_table(summary: dict[str, Any]) -> list[str]:
    operators = [name for name, cost in summary["standalone_cost"].items() if cost is not None]
    rows = (
        dict(_ROWS)
        if summary["agreement"]
        else {"cost": "Cost", "forecast_cost": _ROWS["forecast_cost"]}
    )
    if not summary["robust"]:
        del rows["forecast_cost"]
    title = f"{summary['currency']}{', worst case' * summary['robust']}"
    lines = [f"{title:<22}" + "".join(f"{name + ' operator':>17}" for name in operators)]
    for key, label in rows.items():
        amounts = (summary[key][name] for name in operators)
        lines.append(f"{label:<22}" + "".join(f"{amount or 0:>17,.2f}" for amount in amounts))
    return lines


def _guarantee(summary: dict[str, Any]) -> list[str]:
    if not summary["robust"] or summary["cost"]["power"] is None:
        return []
    if summary["gap"] is None:
        return ["The worst case is the worst found. No bound on it is proven."]
    gap = f"{summary['gap']:,.2f} {summary['currency']}"
    if summary["worst_case_proven"]:
        return [f"The worst case is proven over the whole set, with a gap of {gap}."]
    return [f"The worst case is not proven to the stated gap. The bounds are {gap} apart."]


def _replayed(result: Result) -> str:
    count = len(result.scenarios)
    return f"the forecast and {count} scenario{'s' * (count > 1)}" if count else "the schedule"
