"""What a kind's `replay` judges: the numbers of a schedule, and nothing of how it was made."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ieng.arrays import Floats
from ieng.columns import column, scheduled
from ieng.devices.kind import DeviceKind, Inputs
from ieng.devices.opf_data import Range, costs_of
from ieng.verdict import DEVICE_TOLERANCE, Validation, charge, check_limits, state_columns

SetPoints = dict[tuple[str, str], pd.DataFrame]
"""(table, column) -> time x every row of that table, in its order. The values are actual ones."""
Voltages = Callable[[pd.DataFrame], pd.DataFrame]
"""A schedule -> time x bus, as the power flow finds it."""


@dataclass(frozen=True)
class Given:
    """The devices of one kind that can run. Every frame is time by device."""

    kind: DeviceKind
    inputs: Inputs
    schedule: pd.DataFrame
    voltages: Voltages | None = None  # in the checks of the power network

    @cached_property
    def devices(self) -> Any:
        return self.kind.read(self.inputs)

    @cached_property
    def p_mw(self) -> pd.DataFrame:
        return self.set_point("p_mw")

    def set_point(self, quantity: str) -> pd.DataFrame:
        keys = self.kind.working_keys(self.inputs)
        return scheduled(self.schedule, self.kind.table, keys, quantity)

    def each(self, key: str, absent: float = np.inf) -> Floats:
        """[step, device]: a key of each device's entry, be it a number or a profile column."""
        values = [getattr(device, key) for device in self.devices]
        rows = [self.inputs.series(absent if value is None else value) for value in values]
        return np.reshape(rows, (len(rows), len(self.schedule))).T

    def within(
        self,
        quantity: str,
        values: pd.DataFrame,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        binding: ArrayLike = True,
    ) -> Validation:
        """`binding` says where it is worth telling that a limit is just met."""
        return check_limits(
            self.kind.table,
            quantity,
            values,
            lower=lower,
            upper=upper,
            tolerance=DEVICE_TOLERANCE,
            binding=binding,
        )

    def within_rating(self) -> Validation:
        """From 0 to `max_p_mw`. Standing still is no limit worth telling."""
        running = self.p_mw > DEVICE_TOLERANCE
        return self.within("p_mw", self.p_mw, 0.0, self.each("max_p_mw"), running)

    def within_range(self, quantity: str, power: Range) -> Validation:
        values = scheduled(self.schedule, self.kind.table, power.index.tolist(), quantity)
        lower, upper = power.lower.T, power.upper.T
        return self.within(quantity, values, lower, upper, binding=lower < upper)

    def stated_costs(self, item: str) -> Validation:
        """What the net's cost tables charge for the set points."""
        table = self.kind.table
        per_hour = [
            cost(self.schedule[column(table, index, quantity)].to_numpy())
            for quantity in ("p_mw", "q_mvar")
            for index, cost in costs_of(self.inputs, table, quantity).items()
        ]
        if not per_hour:
            return Validation()
        return charge(self.kind.owner, item, np.sum(per_hour) * self.inputs.step_h)

    def ends_at(self, e_mwh: pd.DataFrame, end_mwh: ArrayLike) -> Validation:
        last = e_mwh.copy()
        last.iloc[:-1] = np.nan
        return self.within("end_e_mwh", last, end_mwh, end_mwh, binding=False)

    def state(self, quantity: str, values: pd.DataFrame) -> Validation:
        return Validation(state=state_columns(self.kind.table, quantity, values))

    def cost(self, item: str, p_mw: pd.DataFrame, price_per_mwh: ArrayLike) -> Validation:
        """The owner pays this price for that power."""
        amount = (p_mw.to_numpy() * price_per_mwh).sum() * self.inputs.step_h
        return charge(self.kind.owner, item, amount)
