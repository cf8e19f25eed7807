"""How a case takes its net's OPF data, as rows for `ieng check` and the report."""

from collections.abc import Iterator

from ieng.case.case import Case
from ieng.case.inputs import CaseInputs
from ieng.case.limits import enforces_q_lims, is_loaded_by_power
from ieng.case.series import controllable, uses_opf_data
from ieng.devices.costs import COSTED_TABLES, costs_of, minimises_losses


def opf_rows(case: Case) -> Iterator[tuple[str, str]]:
    if uses_opf_data(case):
        inputs = CaseInputs(case)
        decided = {table: len(controllable(case, table)) for table in COSTED_TABLES}
        costed = {
            table: len({*costs_of(inputs, table, "p_mw"), *costs_of(inputs, table, "q_mvar")})
            for table in COSTED_TABLES
        }
        yield "Controllable (use_opf_data)", _counts(decided)
        yield "Own costs", "1 per MWh generated" if minimises_losses(inputs) else _counts(costed)
    if is_loaded_by_power(case):
        yield "Loading", "by apparent power, in MVA"
    if enforces_q_lims(case):
        yield "Gens at a reactive limit", "let go of their voltage (enforce_q_lims)"


def _counts(by_table: dict[str, int]) -> str:
    return (
        ", ".join(f"{count} in net.{table}" for table, count in by_table.items() if count) or "none"
    )
