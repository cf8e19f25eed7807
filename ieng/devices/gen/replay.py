"""Whether a schedule keeps the gens within their ranges. Their costs follow from the flow."""

from collections.abc import Iterator

import numpy as np

from ieng.columns import numbers
from ieng.devices.given import Given
from ieng.verdict import Validation


def check(given: Given) -> Iterator[Validation]:
    yield given.within_range("p_mw", given.devices.active)
    vm_pu = given.set_point("vm_pu")
    rows = given.inputs.rows("gen").loc[vm_pu.columns]
    lower, upper = numbers(rows, "min_vm_pu"), numbers(rows, "max_vm_pu")
    yield given.within("vm_pu", vm_pu, lower.fillna(-np.inf), upper.fillna(np.inf))
