"""What a net states for `runopp`: controllable rows, with their ranges, costs and curves."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ieng.arrays import Floats, Ints
from ieng.columns import column, numbers
from ieng.devices.kind import NAMEPLATE, Inputs, NetKind
from ieng.messages import listing

COSTED_TABLES = ("ext_grid", "gen", "sgen", "load", "storage")
_COEFFICIENTS = {
    "p_mw": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
    "q_mvar": ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"),
}
_CONSUMERS = ("load", "storage")
_ROUNDING = 1e-4  # of a slope, which a file may state by two points or to a few digits

_TABLE = "q_capability_curve_table"


@dataclass(frozen=True)
class Cost:
    """Per hour, of a power in the element's own sign: a polynomial plus a broken line."""

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    knots: Floats = field(default_factory=lambda: np.zeros(0))  # rising powers
    at_knots: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def slopes(self) -> Floats:
        """Of the broken line's pieces. The first and the last go on without end."""
        return np.diff(self.at_knots) / np.diff(self.knots)

    @property
    def is_convex(self) -> bool:
        rounding = _ROUNDING * np.abs(self.slopes).max(initial=0)
        return self.quadratic >= 0 and bool((np.diff(self.slopes) >= -rounding).all())

    def __call__(self, power: Floats) -> Floats:
        cost = self.constant + self.linear * power + self.quadratic * power**2
        if not len(self.knots):
            return cost
        piece = np.searchsorted(self.knots[1:-1], power)
        return cost + self.at_knots[piece] + self.slopes[piece] * (power - self.knots[piece])

    def steepest(self, reach: float) -> float:
        """No marginal cost is larger in size, for powers up to `reach` in size."""
        pieces = float(np.abs(self.slopes).max(initial=0))
        return abs(self.linear) + 2 * abs(self.quadratic) * reach + pieces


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


def costs_of(inputs: Inputs, table: str, quantity: str) -> dict[int, Cost]:
    """By index, for the rows that can run and whose cost counts."""
    if not inputs.setting("power.use_opf_data"):
        return {}
    counted, sign = _counted(inputs, table, quantity), -1.0 if table in _CONSUMERS else 1.0
    if minimises_losses(inputs):
        return dict.fromkeys(counted.tolist() if quantity == "p_mw" else (), Cost(linear=sign))
    # runopp takes a consumer for a generator of -p, and turns the sign of its whole cost.
    parts: dict[int, dict[str, Any]] = {}
    rows = _rows(inputs, "poly_cost", table, counted)
    coefficients = np.nan_to_num([numbers(rows, name) for name in _COEFFICIENTS[quantity]])
    for index, (c0, c1, c2) in zip(rows["element"], coefficients.T.tolist(), strict=True):
        if c0 or c1 or c2:
            parts[int(index)] = {"constant": sign * c0, "linear": c1, "quadratic": sign * c2}
    for _, row in _lines(inputs, table, quantity, counted).iterrows():
        start, end, slope = np.array(row["points"], float).T
        first = start[0] * slope[0] + np.nan_to_num(row.get("offset_eur", 0.0))
        at_knots = first + np.append(0, np.cumsum((end - start) * slope))
        if not at_knots.any():
            continue
        # runopp takes the higher of two pieces, so a cost for both directions stays as stated.
        turn = 1.0 if start[1:].tolist() == [0] and slope[0] < slope[1] else sign
        line = turn * np.array([np.append(start[0], end), at_knots])[:, :: int(turn)]
        parts.setdefault(int(row["element"]), {}).update(knots=line[0], at_knots=line[1])
    return {index: Cost(**part) for index, part in parts.items()}


def minimises_losses(inputs: Inputs) -> bool:
    """With no cost and no price anywhere, runopp counts 1 for each MWh that is generated."""
    has_costs = len(inputs.rows("poly_cost")) or len(inputs.rows("pwl_cost"))
    return not has_costs and inputs.setting("power.import_price_per_mwh") is None


def cost_problems(inputs: Inputs, table: str) -> Iterator[str]:
    for quantity in _COEFFICIENTS if inputs.setting("power.use_opf_data") else ():
        if broken := list(_form_problems(inputs, table, quantity)):
            yield from broken
            continue
        costs = costs_of(inputs, table, quantity)
        if concave := [index for index, cost in costs.items() if not cost.is_convex]:
            square = _COEFFICIENTS[quantity][2]
            remedy = (
                f"runopp turns the sign of a {table}'s cost and reads its points as generation, so "
                f"give a {square} of at most 0, and slopes that fall from point to point"
                if table in _CONSUMERS
                else f"Give a {square} of at least 0, and slopes that rise from point to point"
            )
            yield (
                f"{table} {listing(concave)} has a concave cost of {quantity}, which ieng cannot "
                f"minimise. {remedy}."
            )


def _form_problems(inputs: Inputs, table: str, quantity: str) -> Iterator[str]:
    counted = _counted(inputs, table, quantity)
    polynomials = _rows(inputs, "poly_cost", table, counted)
    lines = _lines(inputs, table, quantity, counted)
    stated = polynomials.reindex(columns=list(_COEFFICIENTS[quantity]))
    values = stated.apply(pd.to_numeric, errors="coerce").astype(float)
    for rows, found, fault in (
        (polynomials, polynomials["element"].duplicated(), "several rows in poly_cost. Keep one"),
        (lines, lines["element"].duplicated(), "several rows in pwl_cost. Keep one"),
        (
            polynomials,
            (stated.notna() & ~np.isfinite(values)).any(axis="columns"),
            "a coefficient in poly_cost that is no finite number. Correct it",
        ),
        (
            polynomials,
            stated.iloc[:, 1].isna() & (quantity == "p_mw"),
            "a blank cp1_eur_per_mw in poly_cost. Give its cost per MWh, or 0",
        ),
        (
            lines,
            [not _are_pieces(points) for points in lines["points"]],
            "points in pwl_cost that are no list of [from, to, slope] in which each piece begins "
            "where the last ended. Correct them",
        ),
    ):
        if np.any(found):
            yield f"{table} {listing(rows['element'][found].unique())} has {fault}."


def _are_pieces(points: Any) -> bool:
    try:
        start, end, slope = np.array(points, float, ndmin=2).T
    except (TypeError, ValueError):
        return False
    joined = np.ndim(points) == 2 and (start[1:] == end[:-1]).all()
    return bool(joined and np.isfinite([start, end, slope]).all() and (start < end).all())


def _counted(inputs: Inputs, table: str, quantity: str) -> pd.Index:
    """A price in the case takes the place of a slack's cost of active power."""
    rows = inputs.working_rows(table)
    if table not in ("gen", "ext_grid"):
        return rows.index.intersection(inputs.controllable(table))
    if quantity != "p_mw" or inputs.setting("power.import_price_per_mwh") is None:
        return rows.index
    return rows.index[numbers(rows, "slack", absent=1.0) != 1]


def _rows(inputs: Inputs, name: str, table: str, counted: pd.Index) -> pd.DataFrame:
    rows = inputs.rows(name)
    if rows.empty:
        return pd.DataFrame(columns=["element", "power_type", "points"])
    return rows[(rows["et"] == table) & rows["element"].isin(counted)]


def _lines(inputs: Inputs, table: str, quantity: str, counted: pd.Index) -> pd.DataFrame:
    rows = _rows(inputs, "pwl_cost", table, counted)
    return rows[(rows["power_type"] == "q") == (quantity == "q_mvar")]


@dataclass(frozen=True)
class Curve:
    """As in pandapower, it is straight between its points and level beyond them."""

    p_mw: Floats
    min_q_mvar: Floats
    max_q_mvar: Floats
    sn_mva: float = np.inf  # a further limit, which `q_range` leaves out

    def q_range(self, p_mw: Floats) -> tuple[Floats, Floats]:
        return np.interp(p_mw, self.p_mw, self.min_q_mvar), np.interp(
            p_mw, self.p_mw, self.max_q_mvar
        )


def capability_curves(inputs: Inputs, table: str) -> dict[int, Curve]:
    """By index, for the rows that switch a curve on."""
    points, curves = inputs.rows(_TABLE), {}
    for index, number in _curve_numbers(inputs, table).items():
        own = points[numbers(points, "id_q_capability_curve") == number]
        values = np.array([numbers(own, key) for key in ("p_mw", "q_min_mvar", "q_max_mvar")])
        p_mw, lowest, highest = values[:, values[0].argsort(kind="stable")]
        curves[index] = Curve(p_mw, lowest, highest)
    return curves


def curve_problems(inputs: Inputs, table: str) -> Iterator[str]:
    broken = [
        index
        for index, curve in capability_curves(inputs, table).items()
        if not len(curve.p_mw)
        or not (np.isfinite(curve.p_mw) & (curve.min_q_mvar <= curve.max_q_mvar)).all()
    ]
    if broken:
        yield (
            f"{table} {listing(broken)} has a capability curve that net.{_TABLE} lacks, or that "
            "has a blank or a q_min_mvar above q_max_mvar. Complete the curve, or set "
            "reactive_capability_curve to False."
        )


def _curve_numbers(inputs: Inputs, table: str) -> pd.Series:
    rows = inputs.working_rows(table)
    switched_on = numbers(rows, "reactive_capability_curve") == 1
    return numbers(rows, "id_q_capability_characteristic")[switched_on]
