"""What a result holds, for the code that shows and saves it."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NotRequired, TypedDict

import pandas as pd

from ieng.case.case import Case
from ieng.verdict import Accounts, Validation

ByOperator = dict[str, float | Any]  # None only for an operator on another machine
PRICES = ["power_price_per_mwh", "gas_price_per_mwh"]


class Bounds(TypedDict):
    lower_bound: float | None
    upper_bound: float | None
    gap: float | None
    relaxation_bound: float | None
    optimality_gap: float | None
    commitment_gap: float | None
    standalone_margin: float | None
    worst_case_proven: bool
    feasibility_proven: bool
    least_gain_proven: bool
    bounds: dict[str, dict[str, Any]]


class Summary(Bounds):
    """The contents of summary.json."""

    format: int
    case: str
    currency: str
    agreement: bool
    no_deal_reason: NotRequired[str]
    extensions: list[str]
    method: str
    robust: bool
    criterion: str
    formulation: str | None
    standalone_cost: ByOperator
    cost: ByOperator
    gain: ByOperator
    least_gain: ByOperator
    least_gain_bound: ByOperator
    forecast_gain: ByOperator
    forecast_cost: ByOperator
    standalone_forecast_cost: ByOperator
    payment_to_gas: float
    side_payment_to_gas: float
    power_for_electrolysis_mwh: float
    gas_for_fuel_cells_mwh: float
    co2_t: float | None
    standalone_co2_t: float | None
    shed_mwh: NotRequired[dict[str, float]]
    redispatch_mwh: NotRequired[float]
    given_violations: NotRequired[int]
    resolution_kw: NotRequired[float | None]
    admm_rounds: int
    validation: dict[str, Any]
    exactness: dict[str, Any]
    binding_rules: list[dict[str, Any]]
    scenarios: dict[str, dict[str, Any]]
    notices: list[str]
    inputs: list[str]
    versions: dict[str, str]


@dataclass(frozen=True, eq=False)
class Scenario:
    """One outcome of the forecast, the schedule that meets it, and its replay."""

    profiles: pd.DataFrame
    schedule: pd.DataFrame
    state: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    case: Case
    schedule: pd.DataFrame
    prices: pd.DataFrame
    state: pd.DataFrame
    summary: Summary
    validation: Validation
    standalone: Scenario
    bill: pd.DataFrame
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    history: dict[str, pd.DataFrame] = field(default_factory=dict)
    marginal: pd.DataFrame = field(default_factory=pd.DataFrame)
    exactness: pd.DataFrame = field(default_factory=pd.DataFrame)
    exactness_by_element: pd.DataFrame = field(default_factory=pd.DataFrame)
    changes: pd.DataFrame = field(default_factory=pd.DataFrame)


def is_power_only(case: Case) -> bool:
    """A plain dispatch, as against the power operator's half of a trade."""
    return case.gas is None and not case.settings.has_trade


def is_mended(result: ResultData) -> bool:
    return "redispatch_mwh" in result.summary


def has_trade(result: ResultData) -> bool:
    """Whether a converter runs, by a deal or in a schedule that was given."""
    summary = result.summary
    traded = summary["power_for_electrolysis_mwh"] or summary["gas_for_fuel_cells_mwh"]
    return summary["agreement"] or bool(traded)


def bill(standalone: Accounts, with_deal: Accounts, operators: Collection[str]) -> pd.DataFrame:
    """The items on which one of these operators pays or earns anything."""
    rows = [
        (*key, standalone.get(key, 0.0), with_deal.get(key, 0.0))
        for operator in operators
        for key in standalone | with_deal
        if key[0] == operator and (standalone.get(key) or with_deal.get(key))
    ]
    return pd.DataFrame(rows, columns=["operator", "item", "standalone", "with_deal"])
