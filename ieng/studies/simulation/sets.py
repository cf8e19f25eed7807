"""Whether an outcome lies in the uncertainty set."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.gas_demand import sink_band, with_demand
from ieng.case.uncertainty import LOAD, LOAD_TABLES, UncertaintySet, group_members
from ieng.grids.gas.blend import MJ_PER_KWH, Constituent
from ieng.grids.gas.convert import gas_side

GAS_DEMAND = "gas demand"
_ROUNDING = 1e-4  # of an element's peak, as files keep few digits


@dataclass(frozen=True, eq=False)
class Placing:
    groups: dict[str, pd.DataFrame]  # by step: the forecast, its band and the outcome
    within_set: bool


class SetGauge:
    """Judges outcomes by their megawatts and prices, so samples and measurements alike."""

    def __init__(self, bands: UncertaintySet) -> None:
        self._bands = bands
        ones = np.ones(bands.up.shape)
        self._forecast = _by_group(bands.case)
        self._low, self._high = (_by_group(bands.outcome(sign * ones)) for sign in (-1, 1))

    def place(self, outcome: Case) -> Placing:
        actual, bands = _by_group(outcome), self._bands
        tables, deviation = {}, np.zeros(bands.up.shape)
        for group, forecast in self._forecast.items():
            ends = np.array([self._low[group], self._high[group]])
            slack = _ROUNDING * np.abs(ends).max(axis=(0, 1))
            inside = np.abs(actual[group] - actual[group].clip(*np.sort(ends, axis=0))) <= slack
            totals = {
                "forecast": forecast,
                "low": ends[0],
                "high": ends[1],
                "actual": actual[group],
            }
            columns = {f"{name}_mw": values.sum(axis=1) for name, values in totals.items()}
            tables[group] = pd.DataFrame(
                columns | {"within_band": inside.all(axis=1)}, outcome.times
            )
            if group in bands.groups:
                row = bands.groups.index(group)
                deviation[row] = _deviation(forecast, actual[group], bands.up[row], bands.down[row])
        nearest = bands.outcome(deviation)
        if sink_band(bands.case).any():
            tables[GAS_DEMAND], demand = _place_demand(bands.case, outcome)
            nearest = with_demand(nearest, demand)
        # In the set, the elements of a group move together, and nothing else moves at all.
        within_set = (
            all(table["within_band"].all() for table in tables.values())
            and (np.abs(deviation).sum(axis=1) <= bands.budget + 0.01).all()
            and _are_alike(nearest, outcome)
        )
        return Placing(tables, bool(within_set))


def gas_inputs(case: Case) -> list[Floats]:
    """All that the gas network takes from the profiles."""
    return [] if case.gas is None else [*_elements(case, "gas"), series.gas_price(case)]


def _place_demand(planned: Case, outcome: Case) -> tuple[pd.DataFrame, Floats]:
    """The table of the sinks, and their deviation."""
    band, net = sink_band(planned), gas_side(planned)[0]
    hhv = Constituent.of(net.fluid, planned.settings.at("gas.hhv_kwh_per_kg")).hhv_kwh_per_kg
    forecast, actual = (
        series.element_values(case, "gas", "sink", "mdot_kg_per_s")
        .set_axis(outcome.times)
        .fillna(0.0)
        * MJ_PER_KWH
        * hhv
        for case in (planned, outcome)
    )
    slack = _ROUNDING * forecast.abs().max()
    inside = (actual - forecast).abs() <= forecast.abs().mul(band, axis="index") + slack
    total = forecast.sum(axis="columns")
    table = {
        "forecast_mw": total,
        "low_mw": total * (1 - band).clip(min=0),
        "high_mw": total * (1 + band),
        "actual_mw": actual.sum(axis="columns"),
        "within_band": inside.all(axis="columns"),
    }
    deviation = _deviation(forecast.to_numpy(), actual.to_numpy(), band, band)
    return pd.DataFrame(table), deviation


def _by_group(case: Case) -> dict[str, Floats]:
    """[step, element] in MW."""
    loads = [
        series.element_values(case, "power", table, quantity).to_numpy()
        for table in LOAD_TABLES
        for quantity in series.PROFILED[table].quantities
        if quantity.startswith("p_")
    ]
    sgens = series.element_values(case, "power", "sgen", "p_mw")
    return {
        group: np.hstack(loads) if group == LOAD else sgens[members].to_numpy()
        for group, members in group_members(case).items()
    }


def _deviation(forecast: Floats, actual: Floats, up: Floats, down: Floats) -> Floats:
    """That of the element that moved most, as the others may have met their capacity."""
    moved = actual - forecast
    telling = np.abs(forecast) > _ROUNDING * np.abs(forecast).max(initial=0)
    errors = np.divide(moved, forecast, out=np.zeros_like(moved), where=telling)
    error = errors.max(axis=1, initial=0) + errors.min(axis=1, initial=0)
    width = np.where(error > 0, up, down)
    return np.divide(error, width, out=np.zeros_like(error), where=width > 0).clip(-1, 1)


def _are_alike(first: Case, second: Case) -> bool:
    def inputs(case: Case) -> list[Floats]:
        prices = (series.import_price, series.export_price, series.curtailment_cost)
        return [*_elements(case, "power"), *(price(case) for price in prices), *gas_inputs(case)]

    ours, theirs = _named_columns(first), _named_columns(second)
    pairs = [*zip(inputs(first), inputs(second), strict=True)]
    pairs += [(ours[key], theirs[key]) for key in ours.keys() & theirs.keys()]
    return all(
        a.shape == b.shape and (np.abs(a - b) <= 2 * _ROUNDING * np.abs(a).max(initial=0)).all()
        for a, b in pairs
    )


def _named_columns(case: Case) -> dict[str, Floats]:
    """By key, those that bear on the operation, such as an availability or a demand for heat."""
    return {
        key: series.price(case, name)
        for key, name in case.settings.column_keys().items()
        if not key.startswith(("uncertainty.", "gas.uncertainty.", "bargaining."))
    }


def _elements(case: Case, carrier: series.Carrier) -> list[Floats]:
    return [
        series.element_values(case, carrier, table.name, quantity).to_numpy()
        for table in series.PROFILED.values()
        if table.carrier == carrier
        for quantity in table.quantities
    ]
