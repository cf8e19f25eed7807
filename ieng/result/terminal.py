"""A result and a verdict in a few lines for the terminal."""

from collections.abc import Iterable, Sequence

from ieng.bargaining.diagnosis import AT_A_LOSS
from ieng.result import phrases
from ieng.result.data import ResultData
from ieng.result.guarantees import binding_rules, exactness, guarantees
from ieng.result.phrases import cost_rows, meaning, shedding
from ieng.verdict import Validation, Violation

_SHOWN_VIOLATIONS = 12


def summary_text(result: ResultData) -> str:
    summary = result.summary
    steps = phrases.counted(len(result.schedule), "step")
    kind = "robust" if summary["robust"] else "deterministic"
    if summary["robust"] and result.case.settings.has_trade:
        kind += f" for {result.summary['criterion']}"
    rounds = summary["admm_rounds"]
    method = summary["method"] + (f" in {phrases.counted(rounds, 'round')}" if rounds else "")
    lines = [
        f"{summary['case']}: {steps}, {kind}, {method}",
        "",
        *verdict_lines(
            result.validation, phrases.replayed(result), summary["notices"], exactness(result)
        ),
        *guarantees(result),
        "",
        *_deal(result),
        *(each for each in summary["notices"] if each.startswith(AT_A_LOSS)),
        *phrases.one_side(result),
        "",
        *_cost_table(result),
        "",
        *meaning(result),
        *binding_limits(result.validation.binding),
        *(f"Your constraint {each}." for each in binding_rules(result)),
        *shedding(result),
    ]
    return "\n".join(lines)


def verdict_lines(
    validation: Validation, subject: str, notices: Sequence[str], ending: str = ""
) -> list[str]:
    violations = validation.violations
    shown = phrases.telling_violations(violations, _SHOWN_VIOLATIONS)
    verdict = "Valid" if validation.passed else "NOT VALID"
    lines = [
        f"{verdict}: {phrases.finding(validation, subject, ending)}",
        *(f"  {each}" for each in shown),
    ]
    if len(violations) > len(shown):
        lines.append(f"  and {len(violations) - len(shown)} more")
    remarks = [*phrases.unchecked(validation.not_checked), *phrases.assumed(notices)]
    return [*lines, *(f"  {each}" for each in remarks)]


def binding_limits(binding: Iterable[Violation]) -> list[str]:
    if limits := phrases.binding_limits(binding):
        return ["Limits that bind:", *(f"  {phrase}" for phrase in limits)]
    return ["No network limit binds."]


def _deal(result: ResultData) -> list[str]:
    if phrases.is_power_only(result.case):
        return ["There is no gas network, so the power network is scheduled on its own."]
    if not result.summary["agreement"]:
        return [f"No deal: {phrases.no_deal_reason(result)}. This is the standalone schedule."]
    deal = "Deal" if result.validation.passed else "Deal, not valid as it stands"
    return [f"{deal}: {phrases.trade(result)}.", phrases.payment(result)]


def _cost_table(result: ResultData) -> list[str]:
    title = result.summary["currency"]
    rows = {title: [f"{name} operator" for name in phrases.operators(result.case)]}
    return [
        f"{label:<30}" + "".join(f"{cell:>17}" for cell in cells)
        for label, cells in (rows | cost_rows(result)).items()
    ]
