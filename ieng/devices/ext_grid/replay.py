"""An ext_grid's limits are those of its bus and its exchange, which the power flow judges."""

from collections.abc import Iterable

from ieng.devices.given import Given
from ieng.verdict import Validation


def check(given: Given) -> Iterable[Validation]:
    return ()
