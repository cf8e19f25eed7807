"""The criterion of the bargain, as an argument that overrides the case's."""

from typing import get_args

from ieng.case.case import Case
from ieng.case.settings import Bargaining, CriterionName
from ieng.errors import InputError
from ieng.messages import listing


def with_criterion(case: Case, criterion: CriterionName | None) -> Case:
    """With None, the case as it is."""
    if criterion is None:
        return case
    if criterion not in (known := get_args(CriterionName)):
        raise InputError(f"There is no criterion {criterion!r}. Choose one of {listing(known)}.")
    stated = case.settings.bargaining.model_dump(exclude_unset=True) | {"criterion": criterion}
    return case.replace(
        settings=case.settings.model_copy(update={"bargaining": Bargaining.model_validate(stated)})
    )
