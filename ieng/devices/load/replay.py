"""Whether a schedule keeps the controllable loads within their ranges."""

from collections.abc import Iterator

from ieng.devices.given import Given
from ieng.verdict import Validation


def check(given: Given) -> Iterator[Validation]:
    yield given.within_range("p_mw", given.devices.active)
    yield given.within_range("q_mvar", given.devices.reactive)
    yield given.stated_costs("flexibility_cost")
