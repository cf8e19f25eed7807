"""What ieng understands of a case, before anything is optimised."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from ieng.case.case import Case
from ieng.case.checks import case_notices, case_problems, refusals
from ieng.case.uncertainty import LOAD_TABLES
from ieng.errors import InputError
from ieng.grids.gas.convert import gas_grid, gas_notices
from ieng.grids.gas.layout import check_gas_net
from ieng.grids.idle import idle_schedule
from ieng.grids.power.convert import power_notices
from ieng.grids.power.prepare import power_net_problems
from ieng.messages import problems_in
from ieng.replay import validate
from ieng.result.description import Row, describe, element_counts, span, total_mw
from ieng.result.phrases import counted
from ieng.verdict import Validation, Violation

_FLOW_RANGES = (
    ("Voltage", "bus", "vm_pu", "pu"),
    ("Line loading", "line", "loading_percent", "%"),
    ("Transformer loading", "trafo|trafo3w", "loading_percent", "%"),
    ("Import", "ext_grid", "p_mw", "MW"),
    ("Pressure", "junction", "p_bar", "bar"),
    ("Gas import", "gas_ext_grid", "p_mw", "MW"),
)

_MAX_STEPS = 200  # about two days of quarter-hours


@dataclass(frozen=True)
class Overview:
    """A case with `problems` cannot run, and gets only a count of its elements."""

    name: str
    sections: dict[str, list[Row]]
    problems: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()
    base_case: Validation | None = None  # with idle devices and all available generation


def overview(case: Case, reading_problems: Sequence[str] = ()) -> Overview:
    """Describe a case, or what `read_case` made of it. Faults are listed, not raised."""
    problems = reading_problems or case_problems(case) or refusals(case)
    grid_problems, grid_notices = _read_grids(case, fully=not problems)
    if problems or grid_problems:
        counts = {"Case": list(element_counts(case))}
        return Overview(case.name, counts, problems=(*problems, *grid_problems))
    day = base_case_day(case)
    base_case = simulate_base_case(day)
    return Overview(
        case.name,
        describe(case) | {"Base case": list(_flows(case, day, base_case.state))},
        notices=(*case_notices(case), *grid_notices),
        base_case=base_case,
    )


def _read_grids(case: Case, *, fully: bool) -> tuple[list[str], list[str]]:
    """Problems and notices of both nets. A faulty case allows only a look at their tables."""
    problems: list[str] = []
    notices: list[str] = []
    if case.power is not None:
        problems += [f"{case.origins.power}: {each}" for each in power_net_problems(case.power)]
    readers = [power_notices] if fully and not problems else []
    for read in (*readers, gas_notices if fully else _check_gas_tables):
        try:
            notices += read(case)
        except InputError as error:
            problems += problems_in(error)
    return problems, notices


def _check_gas_tables(case: Case) -> list[str]:
    if case.gas is not None:
        # A missing heating value is among the case's own problems.
        check_gas_net(case.gas, hhv_kwh_per_kg=1.0)
    return []


def _flows(case: Case, day: Case, state: pd.DataFrame) -> Iterator[Row]:
    scope = "every step" if day is case else f"only {day.times[0]:%Y-%m-%d}, the day of peak demand"
    yield "Simulated", f"{scope}, with idle devices and all available generation"
    for label, tables, quantity, unit in _FLOW_RANGES:
        values = state.filter(regex=rf"^({tables})\.[^.]+\.{quantity}$")
        if values.notna().to_numpy().any():
            if quantity == "p_mw":
                values = values.sum(axis="columns", min_count=1)
            yield label, span(values.round(1) if unit == "%" else values, unit)


def simulate_base_case(case: Case) -> Validation:
    """Replay idle devices and all the generation that is available.

    An idle store may miss its level, which says nothing about the networks.
    """
    verdict = validate(case, idle_schedule(case))
    kept = (each for each in verdict.violations if not each.quantity.endswith("e_mwh"))
    return replace(verdict, violations=tuple(kept))


def base_case_day(case: Case) -> Case:
    """The case itself or, if it is too long to simulate in a moment, its day of peak demand."""
    if len(case.times) <= _MAX_STEPS:
        return case
    if case.power is not None:
        demand_mw = total_mw(case, *LOAD_TABLES)
    else:
        demand_mw = gas_grid(case).nodes.demand_mw.sum(axis=0)
    return case.on_day(case.times[demand_mw.argmax()].date())


def worst_of_each_kind(violations: Iterable[Violation]) -> list[str]:
    """One sentence for each kind of broken limit: the worst case, and how widespread it is."""
    kinds = defaultdict(list)
    for each in violations:
        kinds[each.element.split()[0], each.quantity, each.value > each.limit].append(each)
    sentences = []
    for found in kinds.values():
        worst = max(found, key=lambda each: abs(each.value - each.limit))
        elements, steps = {each.element for each in found}, {each.step for each in found}
        extent = f"{counted(len(steps), 'step')} at {counted(len(elements), 'element')}"
        spread = f" This is the worst, of {extent}."
        sentences.append(f"{worst}.{spread if len(found) > 1 else ''}")
    return sentences
