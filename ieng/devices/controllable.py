"""The rows that `use_opf_data` makes decisions of, with their ranges and costs."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from ieng.arrays import Floats, Ints
from ieng.columns import column, numbers
from ieng.devices.costs import COSTED_TABLES, Cost, cost_problems, costs_of
from ieng.devices.kind import NAMEPLATE, Inputs, NetKind
from ieng.messages import listing


@dataclass(frozen=True)
class Range:
    """One power of some rows. The arrays are [row, step], and a blank limit is infinite."""

    index: Ints
    bus: Ints
    given: Floats  # as in the net
    lower: Floats
    upper: Floats
    costs: dict[int, Cost]  # by index

    @property
    def nearest(self) -> Floats:
        """The power within the range that is nearest to the net's."""
        return self.given.clip(self.lower, self.upper)

    @property
    def size(self) -> Floats:
        """[row]: the largest finite figure."""
        figures = np.abs([self.nearest, self.lower, self.upper])
        return figures.max(axis=(0, 2), initial=0, where=np.isfinite(figures))


def range_of(inputs: Inputs, table: str, quantity: str, index: pd.Index) -> Range:
    """A profile sets the top of the active range, and the bottom gives way to it."""
    if index.empty:
        nothing, nowhere = np.zeros((0, len(inputs.series(0.0)))), np.zeros(0, np.int64)
        return Range(nowhere, nowhere, nothing, nothing, nothing, {})
    rows, given = inputs.rows(table).loc[index], inputs.values(table, quantity)[index].to_numpy().T
    lower, upper = (
        numbers(rows, f"{side}_{quantity}").fillna(blank).to_numpy()[:, None] + np.zeros_like(given)
        for side, blank in (("min", -np.inf), ("max", np.inf))
    )
    if quantity == "p_mw":
        follows = index.isin(inputs.following(table))[:, None]
        upper = np.where(follows, np.minimum(upper, given), upper)
        lower = np.minimum(lower, upper)
    costs = {key: cost for key, cost in costs_of(inputs, table, quantity).items() if key in index}
    buses = numbers(rows, "bus").to_numpy(np.int64)
    return Range(index.to_numpy(np.int64), buses, given, lower, upper, costs)


def opf_problems(inputs: Inputs, table: str) -> Iterator[str]:
    """Ranges that hold nothing, and costs that cannot be minimised."""
    rows = inputs.rows(table).loc[inputs.controllable(table)]
    for quantity in ("p_mw", "q_mvar", "vm_pu"):
        lowest, highest = numbers(rows, f"min_{quantity}"), numbers(rows, f"max_{quantity}")
        if (crossed := lowest > highest).any():
            yield (
                f"{table} {listing(rows.index[crossed])} has a min_{quantity} above its "
                f"max_{quantity}. Correct it in the net."
            )
    yield from cost_problems(inputs, table)


def stated_prices(inputs: Inputs, reach_mw: float) -> list[float]:
    """The highest marginal cost of each element that has a cost, for powers within its range."""
    steepest: list[float] = []
    for table, quantity in product(COSTED_TABLES, ("p_mw", "q_mvar")):
        if costs := costs_of(inputs, table, quantity):
            limits = inputs.rows(table).reindex(columns=[f"min_{quantity}", f"max_{quantity}"])
            size = np.fmin(limits.astype(float).abs().max(axis="columns"), reach_mw)
            steepest += [cost.steepest(size[index]) for index, cost in costs.items()]
    return steepest


class ControllableKind(NetKind):
    """Only the controllable rows in service have columns. The others stay as in the net."""

    def keys(self, inputs: Inputs) -> list[int]:
        return inputs.controllable(self.table).tolist()

    def working_keys(self, inputs: Inputs) -> list[int]:
        return self.working(inputs).tolist()

    def working(self, inputs: Inputs) -> pd.Index:
        index = inputs.controllable(self.table)
        return index[index.isin(inputs.working_rows(self.table).index)] if len(index) else index

    def defaults(self, inputs: Inputs) -> dict[str, pd.Series | float]:
        columns = self.columns(inputs)
        values = {name: inputs.values(self.table, name) for name in {name for _, name in columns}}
        return {column(self.table, key, name): values[name][key] for key, name in columns}

    def problems(self, inputs: Inputs) -> Iterator[str]:
        return opf_problems(inputs, self.table)


def nameplates_of(active: Range) -> pd.DataFrame:
    plates = pd.DataFrame({"bus": active.bus, "max_p_mw": active.size}, active.index, dtype=float)
    return plates.reindex(columns=NAMEPLATE)
