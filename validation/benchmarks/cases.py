"""The cases that the benchmarks run, as variations of the bundled ones."""

import ieng
from ieng.case.case import Case

PAPER_CASE = "ieee33-belgian20"


def first_steps(case: Case, count: int) -> Case:
    return case.replace(profiles=case.profiles.iloc[:count])


def loaded(source: str, quick: bool) -> Case:
    case = ieng.load_case(source)
    return first_steps(case, 4) if quick else case


def deterministic(case: Case) -> Case:
    return case.replace(settings=case.settings.model_copy(update={"uncertainty": None}))


def warm_up(case: Case) -> None:
    """Pay for the imports that wait until their first use."""
    ieng.run(first_steps(case, 1), deterministic=True)
