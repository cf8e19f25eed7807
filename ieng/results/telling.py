"""A result and a verdict in a few lines for the terminal."""

from collections.abc import Iterable

from ieng.physics.verdict import Validation, Violation
from ieng.report import words
from ieng.results.result import Result

_SHOWN_VIOLATIONS = 12


def summary_text(result: Result) -> str:
    summary = result.summary
    steps = words.counted(len(result.schedule), "step")
    kind = "robust" if summary["robust"] else "deterministic"
    rounds = summary["admm_rounds"]
    method = summary["method"] + (f" in {words.counted(rounds, 'round')}" if rounds else "")
    lines = [
        f"{summary['case']}: {steps}, {kind}, {method}",
        "",
        *_deal(result),
        *words.one_side(result),
        "",
        *_cost_table(result),
        "",
        *words.premium(result),
        *words.guarantee(result),
        *binding_limits(result.validation.binding),
        *verdict_lines(result.validation, words.replayed(result)),
    ]
    return "\n".join(lines)


def verdict_lines(validation: Validation, subject: str) -> list[str]:
    violations = validation.violations
    shown = words.telling_violations(violations, _SHOWN_VIOLATIONS)
    verdict = "Valid" if validation.passed else "NOT VALID"
    lines = [f"{verdict}: {words.finding(validation, subject)}", *(f"  {each}" for each in shown)]
    if len(violations) > len(shown):
        lines.append(f"  and {len(violations) - len(shown)} more")
    return lines


def binding_limits(binding: Iterable[Violation]) -> list[str]:
    if phrases := words.binding_limits(binding):
        return ["Limits that bind:", *(f"  {phrase}" for phrase in phrases)]
    return ["No network limit binds."]


def _deal(result: Result) -> list[str]:
    if words.is_power_only(result.case):
        return ["There is no gas network, so the power network is scheduled on its own."]
    if not result.summary["agreement"]:
        return [f"No deal: {words.no_deal_reason(result)}. This is the standalone schedule."]
    deal = "Deal" if result.validation.passed else "Deal, not valid as it stands"
    return [f"{deal}: {words.trade(result)}.", words.payment(result)]


def _cost_table(result: Result) -> list[str]:
    title = result.summary["currency"] + ", worst case" * words.faces_error(result)
    rows = {title: [f"{name} operator" for name in words.operators(result.case)]}
    return [
        f"{label:<30}" + "".join(f"{cell:>17}" for cell in cells)
        for label, cells in (rows | words.cost_rows(result)).items()
    ]
