"""The counterparts of the paper's Tables I-V, from the replayed runs."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case.case import Case
from ieng.devices.converter.model import Characteristic
from ieng.model.trade import Converters
from ieng.robust.bound import INVALID
from ieng.tasks.compare.solving import Commitment, Run, Runs

_RUNNING = 1e-3  # of a rating: below it, a converter's marginal cost is not unique
_INGREDIENTS = (  # every table has these, and then those of further kinds of device
    *("grid_cost", "curtailment_cost", "battery_wear", "fuel_cell_wear"),
    *("electrolyser_wear", "tank_cost", "natural_gas_cost"),
)
_VIOLATION_COLUMNS = ["element", "quantity", "step", "time", "value", "limit", "finding"]


def study_tables(case: Case, runs: Runs) -> dict[str, pd.DataFrame]:
    ingredients = {key: _ingredients(run) for key, run in runs.items()}
    rows = [
        _figures(case, run, runs[3, run.case, run.plan], ingredients[key])
        for key, run in runs.items()
    ]
    index = pd.MultiIndex.from_tuples(list(runs), names=["model", "case", "plan"])
    every = pd.DataFrame(rows, index=index)
    robust = every.xs("robust", level="plan")
    exact = robust.xs(1, level="case")
    totals = ["power_cost", "gas_cost", "joint_cost"]
    gains = ["power_gain", "gas_gain"]
    return {
        "table_1": exact[[*totals, "conversion_loss_percent", "marginal_cost_per_mwh", "valid"]],
        "table_2": exact[[*gains, *ingredients[1, 1, "robust"], "valid"]],
        "table_3": _redispatch(every),
        "table_4": _robustness(every.loc[1]),
        "table_5": robust.swaplevel().sort_index()[[*totals, *gains, "worst_case_proven", "valid"]],
        "runs": every,
        "violations": _violations(runs),
    }


def marginal_cost_per_mwh(case: Case, commitment: Commitment) -> Floats:
    """[step]: the fuel and wear of one more MWh made from gas. NaN where none is made."""
    values = _fuel_cost(case, commitment) + _of_burners(case, "running_cost_per_mwh")
    return _mean_of_running(case, commitment, values, 1.0)


def _of_burners(case: Case, key: str) -> Floats:
    """A column with this figure of each converter that buys gas."""
    converters = Converters.of(case)
    return np.c_[[getattr(device, key) for _, device in converters.rows]][converters.buys_gas]


def _converter_mw(case: Case, commitment: Commitment) -> tuple[Floats, Floats]:
    """[device, step] of the converters that buy power, and of those that buy gas."""
    converters = Converters.of(case)
    p_mw = np.reshape([*converters.columns(commitment.trade).values()], commitment.trade.shape)
    return p_mw[~converters.buys_gas], p_mw[converters.buys_gas]


def _fuel_value_per_mwh(case: Case, commitment: Commitment) -> Floats:
    """[step]: what one more MWh of fuel costs its supplier. NaN where none is burnt."""
    efficiency = _of_burners(case, "efficiency")
    return _mean_of_running(case, commitment, _fuel_cost(case, commitment) * efficiency, efficiency)


def _weighted_mean(values: Floats, weights: Floats) -> float:
    """Of the values that are numbers; NaN if there is none."""
    known = np.isfinite(values) & (weights > 0)
    return float(np.average(values[known], weights=weights[known])) if known.any() else np.nan


def _fuel_cost(case: Case, commitment: Commitment) -> Floats:
    """[device, step] per MWh of electricity, from the multipliers of the last clearing."""
    idle = np.full_like(commitment.trade, np.nan)
    margin = idle if commitment.fuel_margin is None else commitment.fuel_margin
    return margin[Converters.of(case).buys_gas] / case.step_h


def _mean_of_running(
    case: Case, commitment: Commitment, values: Floats, efficiency: Floats | float
) -> Floats:
    rating = _of_burners(case, "max_p_mw")
    output = _converter_mw(case, commitment)[1]
    weights = np.where(output > _RUNNING * rating, output, 0.0) / efficiency
    return np.array([_weighted_mean(*step) for step in zip(values.T, weights.T, strict=True)])


def _figures(
    case: Case, run: Run, alone: Run, ingredients: dict[str, float]
) -> dict[str, float | bool]:
    commitment = run.commitment
    electrolysis, output = (mw.sum(axis=0) * case.step_h for mw in _converter_mw(case, commitment))
    fuel = Converters.of(case).energy_mwh(commitment.trade)[1]
    price = commitment.terms.prices[1] if commitment.terms else np.full(len(fuel), np.nan)
    return {
        "power_cost": run.power_cost,
        "gas_cost": run.gas_cost,
        "joint_cost": run.power_cost + run.gas_cost,
        "power_gain": alone.power_cost - run.power_cost,
        "gas_gain": alone.gas_cost - run.gas_cost,
        "forecast_joint_cost": run.power_cost_of(run.position.forecast) + run.gas_cost,
        "forecast_power_gain": alone.power_cost_of(alone.position.forecast)
        - run.power_cost_of(run.position.forecast),
        **ingredients,
        "electrolyser_mwh": electrolysis.sum(),
        "fuel_cell_mwh": output.sum(),
        "both_ways_mwh": np.minimum(electrolysis, output).sum(),
        "conversion_loss_percent": _conversion_loss_percent(case, run),
        "marginal_cost_per_mwh": _weighted_mean(marginal_cost_per_mwh(case, commitment), output),
        "gas_margin_per_mwh": _weighted_mean(price - _fuel_value_per_mwh(case, commitment), fuel),
        "worst_case_proven": run.bound.doubted(INVALID, when=not run.valid).proven,
        "valid": run.valid,
    }


def _ingredients(run: Run) -> dict[str, float]:
    """They add up to the joint cost, but for the payment, which only changes hands."""
    ledger = *run.position.worst.validation.ledger, *run.commitment.validation.ledger
    costs: dict[str, float] = defaultdict(float)
    for entry in ledger:
        costs[entry.item] += entry.amount
    return (
        dict.fromkeys(_INGREDIENTS, 0.0) | costs | {"payment_to_gas": run.commitment.payment_to_gas}
    )


def _conversion_loss_percent(case: Case, run: Run) -> float:
    """Of all that the converters take from the networks, the share that they do not give back."""
    taken, given = (p_mw.sum() for p_mw in _converter_mw(case, run.commitment))
    if run.model == 1:  # in Model 2 the hydrogen never leaves the plant
        for (_, device), row in zip(Converters.of(case).rows, run.commitment.trade, strict=True):
            if device.burns_gas:
                taken += row.sum() / device.efficiency
            else:
                given += Characteristic.of(device).nominal(row).sum() * device.efficiency
    return 100 * (1 - given / taken) if taken else np.nan


def _redispatch(every: pd.DataFrame) -> pd.DataFrame:
    without, adapted = (every.xs(plan, level="plan") for plan in ("no-redispatch", "deterministic"))
    saving = without.power_cost - adapted.power_cost
    return pd.DataFrame(
        {
            "power_cost_without_redispatch": without.power_cost,
            "power_cost_with_redispatch": adapted.power_cost,
            "gas_cost": adapted.gas_cost,
            "saving_percent": 100 * saving / adapted.power_cost.abs().replace(0, np.nan),
            "valid_without_redispatch": without.valid,
            "valid_with_redispatch": adapted.valid,
        }
    )


def _robustness(cooperation: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            f"{plan}_{name}": cooperation.xs(plan, level="plan")[name]
            for plan in ("robust", "deterministic")
            for name in ("power_cost", "grid_cost", "joint_cost", "valid")
        }
    ).rename(index=str)
    costs, verdicts = table.filter(like="_cost"), table.filter(like="_valid").all()
    # The paper's spread is the population's, over its four Cases.
    for name, row in (("mean", costs.mean(skipna=False)), ("std", costs.std(ddof=0, skipna=False))):
        table.loc[name] = {**row, **verdicts}
    return table


def _violations(runs: Runs) -> pd.DataFrame:
    rows = [
        {
            "model": run.model,
            "case": run.case,
            "plan": run.plan,
            "outcome": outcome,
            **asdict(found),
            "finding": str(found),
        }
        for run in runs.values()
        if run.is_distinct
        for outcome, found in run.violations
    ]
    return pd.DataFrame(rows, columns=["model", "case", "plan", "outcome", *_VIOLATION_COLUMNS])


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonData:
    case: Case
    tables: dict[str, pd.DataFrame]
    summary: dict[str, Any]

    @property
    def passed(self) -> bool:
        """Whether every schedule holds every limit in the nonlinear replay."""
        return self.summary["validation"]["passed"]
