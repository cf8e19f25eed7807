"""The flows of a case when nothing is scheduled."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.uncertainty import LOAD_TABLES
from ieng.grids.gas.convert import gas_grid
from ieng.grids.idle import idle_schedule
from ieng.physics.validation import validate
from ieng.report.phrases import counted
from ieng.verdict import Validation, Violation

_MAX_STEPS = 200  # about two days of quarter-hours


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


def total_mw(case: Case, *tables: str) -> Floats:
    """[step] the active power of the elements in these tables that are not dispatched."""
    return np.sum(
        [
            series.element_values(case, "power", table, quantity)
            .drop(columns=series.dispatched(case, table))
            .to_numpy()
            .sum(axis=1)
            for table in tables
            for quantity in series.PROFILED[table].quantities
            if quantity.startswith("p_")
        ],
        axis=0,
    )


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
