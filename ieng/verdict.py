"""What a replay finds: the limits a schedule breaks, the state it leads to and what it costs."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ieng.steps import is_dated

DEVICE_TOLERANCE = 1e-5
"""By how many MW or MWh a device may pass its rating or miss its balance."""
RELATIVE_TOLERANCE = 1e-3
"""No tolerance is more than this share of its limit, so a small net is judged like a large one."""
_LEAST_TOLERANCE = 3e-6  # the solvers' noise, in MW, MWh or bar
_NO_STATE = pd.DataFrame()  # shared, since a replay makes hundreds of verdicts that have none

Accounts = dict[tuple[str, str], float]  # by operator and item


@dataclass(frozen=True)
class Violation:
    """A limit of one element that is passed or, in `Validation.binding`, just met.

    Two quantities are no results of a flow: "unsupplied", whose value is the MW that cannot be
    served, and "converged", for a step that the simulator cannot solve.
    """

    element: str
    quantity: str
    step: int | None
    time: pd.Timestamp | None
    value: float
    limit: float

    def __str__(self) -> str:
        return f"{self.element}: {self._finding()}{self._moment()}"

    def _finding(self) -> str:
        if self.quantity == "converged":
            return "the simulation finds no solution"
        if self.quantity == "unsupplied":
            return f"cut off from every supply, with {abs(self.value):.6g} MW to carry"
        if np.isnan(self.value):
            return f"{self.quantity} is not a number"
        side = "above" if self.value > self.limit else "below" if self.value < self.limit else "at"
        return f"{self.quantity} is {self.value:.6g}, {side} the limit of {self.limit:.6g}"

    def _moment(self) -> str:
        if self.step is None:
            return ""
        if self.time is None:
            return f" in step {self.step}"
        return f" in step {self.step} ({self.time:%Y-%m-%d %H:%M})"


@dataclass(frozen=True)
class Entry:
    """One line of the ledger. Income is a negative amount."""

    payer: str
    item: str  # such as "battery_wear"
    amount: float
    payee: str | None = None  # None is a third party


@dataclass(frozen=True, eq=False)
class Validation:
    """The verdict on a schedule. `ledger` has its operating costs, without the payment.

    `not_checked` has a sentence for each kind of statement that lies beyond the simulators.
    """

    violations: tuple[Violation, ...] = ()
    binding: tuple[Violation, ...] = ()
    state: pd.DataFrame = field(default_factory=lambda: _NO_STATE, repr=False)
    ledger: tuple[Entry, ...] = ()
    not_checked: list[str] = field(default_factory=list)
    _dynamic: bool = field(default=False, repr=False)

    @property
    def passed(self) -> bool:
        return not self.violations

    @property
    def cost(self) -> dict[str, float]:
        """By operator."""
        totals: dict[str, float] = {}
        for (operator, _), amount in accounts(self.ledger).items():
            totals[operator] = totals.get(operator, 0.0) + amount
        return totals


def merge(*validations: Validation) -> Validation:
    """One verdict from several on the same steps."""
    states = [each.state for each in validations if len(each.state.columns)] or [_NO_STATE]
    return Validation(
        violations=_in_time_order(found for each in validations for found in each.violations),
        binding=_in_time_order(found for each in validations for found in each.binding),
        state=pd.concat(states, axis="columns") if len(states) > 1 else states[0],
        ledger=tuple(entry for each in validations for entry in each.ledger),
        _dynamic=any(map(is_dynamic, validations)),
        not_checked=one_of_each_kind(text for each in validations for text in each.not_checked),
    )


def one_of_each_kind(not_checked: Iterable[str]) -> list[str]:
    """Replays may name different elements for one kind of limit. The fullest sentence is kept."""
    fullest: dict[tuple[str, str], str] = {}
    for sentence in not_checked:
        elements, _, text = sentence.partition(": ")
        kind = re.split(r" -?\d", elements)[0], text
        fullest[kind] = max(fullest.get(kind, ""), sentence, key=len)
    return list(fullest.values())


def charge(operator: str, item: str, amount: float) -> Validation:
    """A cost to an operator, under a name such as "battery_wear"."""
    return Validation(ledger=(Entry(operator, item, float(amount)),))


def accounts(ledger: Iterable[Entry]) -> Accounts:
    """What each operator pays for each item. What one pays to the other is the other's income."""
    totals: Accounts = defaultdict(float)
    for entry in ledger:
        totals[entry.payer, entry.item] += entry.amount
        if entry.payee is not None:
            totals[entry.payee, entry.item] -= entry.amount
    return dict(totals)


def unlike_items(one: Iterable[Entry], other: Iterable[Entry], tolerance: float) -> list[str]:
    """The items in which two ledgers differ, unless their sums agree."""
    excess = accounts([*one, *(replace(each, amount=-each.amount) for each in other)])
    if not abs(sum(excess.values())) > tolerance:
        return []
    return [item for (_, item), amount in excess.items() if abs(amount) > tolerance / len(excess)]


def is_dynamic(validation: Validation) -> bool:
    """Whether the gas was followed in time. A result's files do not keep this."""
    return validation._dynamic


def check_limits(
    table: str,
    quantity: str,
    values: pd.DataFrame,
    *,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    tolerance: ArrayLike,
    size: float = 0.0,
    near: float = 0.0,
    binding: ArrayLike = True,
) -> Validation:
    """Judge `values` (time x element key) against limits that broadcast to its shape.

    A value within `tolerance` of a limit, or `near` it, is binding where `binding` says that this
    is worth telling. NaN is not judged: the caller knows what it means and must report it.

    The tolerance shrinks with a small limit. For a limit of 0 it goes by the other one, or else
    by `size`, which is how large such values get in this network.
    """
    if not values.size:
        return Validation()
    actual = values.to_numpy(dtype=float)
    passed, met = [], []
    bounds = [np.broadcast_to(np.asarray(each, float), actual.shape) for each in (lower, upper)]
    sizes = [np.abs(each).max(axis=0, initial=0, where=np.isfinite(each)) for each in bounds]
    for sign, bound, own, other in zip((-1.0, 1.0), bounds, sizes, sizes[::-1], strict=True):
        scale = np.where(own > 0, own, np.where(other > 0, other, size or np.inf))
        slack = np.minimum(
            np.asarray(tolerance), (RELATIVE_TOLERANCE * scale).clip(_LEAST_TOLERANCE)
        )
        with np.errstate(invalid="ignore"):
            excess = sign * (actual - bound)
        passed += findings(table, quantity, values, bound, where=excess > slack)
        close = (excess <= slack) & (excess >= -slack - near) & np.asarray(binding, dtype=bool)
        met += findings(table, quantity, values, bound, where=close)
    return Validation(_in_time_order(passed), _in_time_order(met))


def findings(
    table: str, quantity: str, values: pd.DataFrame, limit: ArrayLike, *, where: ArrayLike
) -> list[Violation]:
    """One entry for each cell of `values` (time x element key) that `where` marks."""
    if not np.any(where):
        return []
    actual = values.to_numpy(dtype=float)
    bound = np.broadcast_to(np.asarray(limit, dtype=float), actual.shape)
    steps, elements = np.nonzero(np.broadcast_to(where, actual.shape))
    if not len(steps):
        return []
    names = [f"{table} {key}" for key in values.columns]
    times = values.index.astype(object) if is_dated(values.index) else [None] * len(values)
    return [
        Violation(names[k], quantity, t, times[t], float(actual[t, k]), float(bound[t, k]))
        for t, k in zip(steps.tolist(), elements.tolist(), strict=True)
    ]


def state_columns(table: str, quantity: str, values: pd.DataFrame) -> pd.DataFrame:
    """`values` (time x element key) under the column names of `Validation.state`."""
    return values.set_axis([f"{table}.{key}.{quantity}" for key in values.columns], axis="columns")


def _in_time_order(found: Iterable[Violation]) -> tuple[Violation, ...]:
    """Each finding once: both networks' replays check the devices that couple them."""
    unique = {(each.element, each.quantity, each.step, str(each.limit)): each for each in found}
    return tuple(sorted(unique.values(), key=lambda each: -1 if each.step is None else each.step))
