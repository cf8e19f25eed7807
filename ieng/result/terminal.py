"""A result and a verdict in a few lines for the terminal."""

from collections.abc import Sequence

from ieng.bargaining.diagnosis import AT_A_LOSS
from ieng.case.case import Case
from ieng.result import phrases
from ieng.result.data import ResultData, is_mended
from ieng.result.findings import Labels, change_table, grouped, telling
from ieng.result.guarantees import binding_rules, exactness, guarantees
from ieng.result.phrases import cost_rows, meaning, shedding
from ieng.result.remarks import emissions, unmet_sessions
from ieng.verdict import Validation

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
            result.case,
            result.validation,
            phrases.replayed(result),
            summary["notices"],
            exactness(result),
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
        *binding_limits(result.case, result.validation),
        *(f"Your constraint {each}." for each in binding_rules(result)),
        *shedding(result),
        *unmet_sessions(result),
        *emissions(result),
    ]
    return "\n".join(lines)


def verdict_lines(
    case: Case, validation: Validation, subject: str, notices: Sequence[str], ending: str = ""
) -> list[str]:
    groups = grouped(validation.violations)
    shown = telling(groups, _SHOWN_VIOLATIONS)
    verdict = "Valid" if validation.passed else "NOT VALID"
    lines = [
        f"{verdict}: {phrases.finding(validation, subject, ending)}",
        *(f"  {each}" for each in map(Labels(case).sentence, shown)),
    ]
    if len(groups) > len(shown):
        lines.append(f"  and {len(groups) - len(shown)} more")
    remarks = [*phrases.unchecked(validation.not_checked), *phrases.assumed(notices)]
    return [*lines, *(f"  {each}" for each in remarks)]


def binding_limits(case: Case, validation: Validation) -> list[str]:
    if limits := phrases.binding_limits(Labels(case), validation.binding):
        return ["Limits that bind:", *(f"  {phrase}" for phrase in limits)]
    return ["No network limit binds."] * validation.passed


def _deal(result: ResultData) -> list[str]:
    if is_mended(result):
        rows = change_table(result)
        lines = [
            f"  {element}: {change}, {when}; {cause}"
            for element, change, when, cause in rows.head(_SHOWN_VIOLATIONS).itertuples(index=False)
        ]
        more = [f"  and {len(rows) - len(lines)} more"] * (len(rows) > len(lines))
        return [" ".join(phrases.mending(result)), *lines, *more]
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
