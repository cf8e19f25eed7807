"""The counterparts of the paper's Tables I-V, from the replayed runs."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.storage import battery_table
from ieng.columns import column
from ieng.model.trade import Devices
from ieng.studies.comparison.runs import Commitment, Run, Runs

_RUNNING = 1e-3  # of a rating: below it, a converter's marginal cost is not unique
_VIOLATION_COLUMNS = ["element", "quantity", "step", "time", "value", "limit", "finding"]


def study_tables(case: Case, runs: Runs) -> dict[str, pd.DataFrame]:
    battery_wear = battery_table(case)["wear_cost_per_mwh"]
    ingredients = {key: _ingredients(case, run, battery_wear) for key, run in runs.items()}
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
    """[step]: the fuel and wear of one more MWh from the fuel cells. NaN where none runs."""
    wear = np.c_[[cell.wear_per_mwh for cell in Devices.of(case).fuel_cells]]
    return _mean_of_running(case, commitment, _fuel_cost(case, commitment) + wear, 1.0)


def _converter_mw(case: Case, commitment: Commitment) -> tuple[Floats, Floats]:
    """[device, step] of the electrolysers, and of the fuel cells."""
    count = len(case.settings.electrolyser)
    return commitment.trade[:count], commitment.trade[count:]


def _fuel_value_per_mwh(case: Case, commitment: Commitment) -> Floats:
    """[step]: what one more MWh of fuel costs its supplier. NaN where no fuel cell runs."""
    cells = Devices.of(case).fuel_cells
    efficiency = np.c_[[cell.efficiency for cell in cells]]
    return _mean_of_running(case, commitment, _fuel_cost(case, commitment) * efficiency, efficiency)


def _weighted_mean(values: Floats, weights: Floats) -> float:
    """Of the values that are numbers; NaN if there is none."""
    known = np.isfinite(values) & (weights > 0)
    return float(np.average(values[known], weights=weights[known])) if known.any() else np.nan


def _fuel_cost(case: Case, commitment: Commitment) -> Floats:
    """[fuel cell, step] per MWh of electricity, from the multipliers of the last clearing."""
    idle = np.full_like(commitment.trade, np.nan)
    margin = idle if commitment.fuel_margin is None else commitment.fuel_margin
    return margin[len(case.settings.electrolyser) :] / case.step_h


def _mean_of_running(
    case: Case, commitment: Commitment, values: Floats, efficiency: Floats | float
) -> Floats:
    rating = np.c_[[cell.max_p_mw for cell in Devices.of(case).fuel_cells]]
    output = _converter_mw(case, commitment)[1]
    weights = np.where(output > _RUNNING * rating, output, 0.0) / efficiency
    return np.array([_weighted_mean(*step) for step in zip(values.T, weights.T, strict=True)])


def _figures(
    case: Case, run: Run, alone: Run, ingredients: dict[str, float]
) -> dict[str, float | bool]:
    commitment = run.commitment
    electrolysis, output = (mw.sum(axis=0) * case.step_h for mw in _converter_mw(case, commitment))
    fuel = Devices.of(case).energy_mwh(commitment.trade)[1]
    price = commitment.terms.prices[1] if commitment.terms else np.full(len(fuel), np.nan)
    return {
        "power_cost": run.power_cost,
        "gas_cost": run.gas_cost,
        "joint_cost": run.power_cost + run.gas_cost,
        "power_gain": alone.power_cost - run.power_cost,
        "gas_gain": alone.gas_cost - run.gas_cost,
        "forecast_joint_cost": run.power_cost_of(run.position.forecast) + run.gas_cost,
        **ingredients,
        "electrolyser_mwh": electrolysis.sum(),
        "fuel_cell_mwh": output.sum(),
        "conversion_loss_percent": _conversion_loss_percent(case, run),
        "marginal_cost_per_mwh": _weighted_mean(marginal_cost_per_mwh(case, commitment), output),
        "gas_margin_per_mwh": _weighted_mean(price - _fuel_value_per_mwh(case, commitment), fuel),
        "worst_case_proven": run.proven and run.valid,
        "valid": run.valid,
    }


def _ingredients(case: Case, run: Run, battery_wear: pd.Series) -> dict[str, float]:
    """They add up to the joint cost, but for the payment, which only changes hands."""
    devices, replay, commitment = Devices.of(case), run.position.worst, run.commitment
    electrolyser, fuel_cell = (
        case.step_h * float(np.dot([each.wear_per_mwh for each in kind], mw.sum(axis=1)))
        for kind, mw in zip(
            (devices.electrolysers, devices.fuel_cells),
            _converter_mw(case, commitment),
            strict=True,
        )
    )
    battery = case.step_h * sum(
        wear * replay.schedule[column("storage", index, "p_mw")].abs().sum()
        for index, wear in battery_wear.items()
    )
    curtailed_mw = replay.validation.state.filter(regex=r"\.curtailed_mw$").sum(axis="columns")
    curtailment = case.step_h * float(series.curtailment_cost(case) @ curtailed_mw)
    assert case.settings.gas is not None
    days = len(case.times) * case.step_h / 24 * commitment.trade.any()
    tank = days * sum(each.daily_cost for each in case.settings.gas.hydrogen_tank)
    return {
        "grid_cost": replay.cost - curtailment - battery - fuel_cell,
        "curtailment_cost": curtailment,
        "battery_wear": battery,
        "fuel_cell_wear": fuel_cell,
        "electrolyser_wear": electrolyser,
        "tank_cost": tank,
        "natural_gas_cost": sum(commitment.validation.cost.values()) - electrolyser - tank,
        "payment_to_gas": commitment.payment_to_gas,
    }


def _conversion_loss_percent(case: Case, run: Run) -> float:
    """Of all that the converters take from the networks, the share that they do not give back."""
    devices = Devices.of(case)
    electrolysis, output = (mw.sum(axis=1) for mw in _converter_mw(case, run.commitment))
    taken, given = electrolysis.sum(), output.sum()
    if run.model == 1:  # in Model 2 the hydrogen never leaves the plant
        taken += np.dot(output, [1 / cell.efficiency for cell in devices.fuel_cells])
        given += np.dot(electrolysis, [each.efficiency for each in devices.electrolysers])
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
