"""What must hold for any case. Each check yields a sentence for every way in which it does not."""

import tempfile
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

import numpy as np

import ieng
from ieng.bargaining.exactness import ABOVE_A_SCHEDULE
from ieng.grids.idle import idle_schedule
from ieng.model.dispatch import PowerDispatch
from ieng.model.power.data import PowerData
from tests.properties.random_case import BANDS_PERCENT, OPTIONAL_DEVICES, Recipe

FORMULATIONS_SHARE, METHODS_SHARE = 0.01, 0.02  # of the surplus
NOISE_SHARE = 1e-4  # of what the loads and the gas cost: a smaller surplus makes no deal
OUTCOMES = 12  # half are vertices of the set, and half lie inside it


@dataclass
class Findings:
    broken: list[str] = field(default_factory=list)
    suboptimal: list[str] = field(default_factory=list)  # a tolerance of optimality is missed


def examine(seed):
    recipe, found = Recipe.of(seed), Findings()
    result = _solved(recipe, "central", found.broken)
    if result is None:
        return found
    found.broken += _after_saving(result)
    found.broken += _beyond_bounds(result, np.random.default_rng(seed))
    found.broken += _dearer_than_idling(result)
    found.broken += _once_rounded(result, recipe.size)
    _mend(result, np.random.default_rng(seed), found)
    spare = sorted(OPTIONAL_DEVICES - recipe.features)
    # A running unit can force a loss, so that one more is not optional.
    added = spare[seed % len(spare) :][:1] if spare and "running" not in recipe else []
    freer = replace(recipe, is_loose=True, features=recipe.features | set(added))
    for name, other, method, share in (
        (
            "the cone formulation",
            replace(recipe, formulation="cones"),
            "central",
            FORMULATIONS_SHARE,
        ),
        ("ADMM", recipe, "admm", METHODS_SHARE),
        ("a freer case", freer, "central", FORMULATIONS_SHARE),
    ):
        if (rival := _solved(other, method, found.broken, must=True)) is None:
            continue
        if other is not freer:
            found.broken += _below_the_relaxation(result, rival, name)
        first, second = _surplus(result), _surplus(rival)
        allowed = share * max(abs(first), abs(second)) + _noise(result)
        falls_short = first - second > allowed + _stated_gap(rival)
        does_better = second - first > allowed + _stated_gap(result) and other is not freer
        if falls_short or does_better:
            found.suboptimal.append(f"{name} gains {second:.6g}, against {first:.6g}")
    return found


def _solved(recipe, method, broken, must=False):
    label = f"{method}, {recipe.formulation}{', freer' * recipe.is_loose}"
    try:
        result = ieng.run(recipe.case(), method)
    except (ieng.InfeasibleError, ieng.NotConvergedError) as error:
        if must or _is_feasible_when_idle(recipe):
            broken.append(f"{label}: no result. {error}")
        return None
    if not result.validation.passed:
        broken.append(f"{label}: not valid. {result.validation.violations[0]}")
    if result.summary["bounds"]["relaxation"]["reason"] == ABOVE_A_SCHEDULE:
        broken.append(f"{label}: {ABOVE_A_SCHEDULE}")
    if not (result.summary["agreement"] or result.summary.get("no_deal_reason")):
        broken.append(f"{label}: no deal, and no reason")
    return result


def _is_feasible_when_idle(recipe):
    """At every corner of the bands."""
    is_on = ["robust" in recipe] * 2 + ["gas_band" in recipe]
    sides = [
        {1 - on * band / 100, 1 + on * band / 100}
        for on, band in zip(is_on, BANDS_PERCENT.values(), strict=True)
    ]
    cases = (recipe.case(*factors) for factors in product(*sides))
    return all(ieng.validate(case, idle_schedule(case)).passed for case in cases)


def _after_saving(result):
    with tempfile.TemporaryDirectory() as name:
        result.save(folder := Path(name) / "result")
        loaded = ieng.load_result(folder)
        again = ieng.validate(loaded.case, folder)
    if not again.passed:
        yield f"not valid after loading. {again.violations[0]}"
    elif abs(sum(again.cost.values()) - sum(result.summary["forecast_cost"].values())) > _noise(
        result
    ):
        yield "the cost differs after loading"


def _once_rounded(result, size):
    schedule, unit_mw = result.schedule.copy(), size / 1000
    powers = schedule.filter(regex="_m(w|var)$").columns
    schedule[powers] = (schedule[powers] / unit_mw).round() * unit_mw
    if found := ieng.validate(result.case, schedule, resolution_kw=1000 * unit_mw).violations:
        yield f"not valid once rounded. {found[0]}"


def _mend(result, rng, found):
    """The run's own schedule is valid, so the nearest is no further from a spoilt one."""
    given, powers = result.schedule.copy(), result.schedule.filter(like=".p_mw").columns
    given[powers] *= rng.uniform(0.7, 1.4, given[powers].shape)
    most_mwh = (given - result.schedule).abs().sum().sum() * result.case.step_h
    try:
        mended = ieng.redispatch(result.case, given)
    except (ieng.InfeasibleError, ieng.NotConvergedError) as error:
        found.broken.append(f"no redispatch. {error}")
        return
    if not mended.validation.passed:
        found.broken.append(f"the redispatch is not valid. {mended.validation.violations[0]}")
    if (mwh := mended.summary["redispatch_mwh"]) > (1 + FORMULATIONS_SHARE) * most_mwh + 1e-5:
        found.suboptimal.append(
            f"the redispatch changes {mwh:.6g} MWh, and {most_mwh:.6g} would do"
        )


def _beyond_bounds(result, rng):
    summary, data = result.summary, PowerData.of(result.case)
    if not data.uncertainty.groups:
        return
    trade, dispatch = data.devices.trade_of(result.schedule), PowerDispatch(data)
    bounds, payment = summary["bounds"], summary["payment_to_gas"]
    limits = {name: each["value"] for name, each in bounds.items() if each["value"] is not None}
    gas_cost, noise = summary["cost"]["gas"] + payment, _noise(result)
    for deviation in _outcomes(data.forecast().shape, result.case.settings.uncertainty.budget, rng):
        trading, alone = dispatch.solve(trade, deviation), dispatch.solve(0 * trade, deviation)
        where = f"in the outcome {deviation.round(2).tolist()}"
        if trading.violation and summary["feasibility_proven"]:
            yield f"a limit breaks {where}"
        if trading.cost + gas_cost > limits.get("worst_cost", np.inf) + noise:
            yield f"the cost is above its bound {where}"
        if alone.cost > limits.get("standalone_worst_cost", np.inf) + noise:
            yield f"the cost without trade is above its bound {where}"
        if alone.cost - trading.cost - payment < limits.get("least_gain", -np.inf) - noise:
            yield f"the gain is below its bound {where}"


def _below_the_relaxation(result, rival, name):
    """Each run's bound against the other's schedule."""
    for one, other in ((result, rival), (rival, result)):
        bound = one.summary["relaxation_bound"]
        cost = other.summary["upper_bound" if other.summary["robust"] else "cost"]
        cost = sum(cost.values()) if isinstance(cost, dict) else cost
        if None not in (bound, cost) and cost < bound - _noise(result):
            yield f"with {name}, a schedule costs {cost:.6g}, below the bound of {bound:.6g}"


def _outcomes(shape, budget, rng):
    for number in range(OUTCOMES):
        deviation = rng.choice([-1.0, 1.0], shape) * (rng.random(shape) if number % 2 else 1)
        yield deviation * (rng.random(shape).argsort() < (budget or shape[1]))


def _dearer_than_idling(result):
    idle, summary = ieng.validate(result.case, idle_schedule(result.case)), result.summary
    # A robust deal may lose on the forecast, and is measured against the schedule without trade.
    cost = summary["standalone_forecast_cost" if summary["robust"] else "forecast_cost"]
    if idle.passed and sum(cost.values()) > sum(idle.cost.values()) + _noise(result):
        yield f"it costs {sum(cost.values()):.6g}, and idling {sum(idle.cost.values()):.6g}"
    if idle.passed and min(summary["gain"].values()) < -_noise(result):
        yield f"an operator loses: {summary['gain']}"


def _surplus(result):
    return sum(result.summary["gain"].values())


def _stated_gap(result):
    return (result.summary["gap"] or 0.0) + (result.summary["commitment_gap"] or 0.0)


def _noise(result):
    return NOISE_SHARE * sum(map(abs, result.summary["standalone_cost"].values()))
