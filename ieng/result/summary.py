"""The figures of summary.json. What this process cannot know is null."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce
from importlib.metadata import version
from math import isfinite
from operator import add
from platform import python_version
from typing import Any

from ieng.bargaining.exactness import FIGURES
from ieng.bargaining.position import band_is_covered
from ieng.bargaining.settlement import Settlement
from ieng.case.inputs import CaseInputs
from ieng.devices.lost_load.spec import shed_mwh, sheddable
from ieng.devices.tariff.spec import CO2
from ieng.model.trade import Converters
from ieng.result.data import Bounds, ByOperator, Summary, is_power_only
from ieng.robust.bound import EXACT, INVALID, Bound
from ieng.verdict import Validation

FORMAT = 1
_PACKAGES = ("ieng", "pandapower", "pandapipes", "pyomo", "clarabel", "highspy", "numpy", "scipy")
PAYS = {"power": 1.0, "gas": -1.0}

# The model's error up to which a schedule counts as meeting the true equations, in pu and in bar.
EXACT_WITHIN = {"power": 1e-4, "gas": 1e-3}

_OTHER_SIDE = Bound(doubt="only the power operator knows it")


def summarise(settlement: Settlement, validation: Validation, notices: list[str]) -> Summary:
    case, terms = settlement.case, settlement.terms
    alone, final = settlement.alone, settlement.final
    payment = float(terms.payment_to_gas) if terms else 0.0
    absent = 0.0 if is_power_only(case) else None

    def by_operator(amount: Callable[[str], float]) -> dict[str, float | None]:
        return {name: number(amount(name)) if name in final else absent for name in PAYS}

    def gain(saving: Callable[[str], float]) -> dict[str, float | None]:
        return by_operator(lambda name: saving(name) - PAYS[name] * payment)

    savings = settlement.savings
    least_gain = (
        gain(lambda name: savings[name].least) if settlement.robust else dict.fromkeys(PAYS)
    )
    least_gain_bound = dict.fromkeys(PAYS)
    if settlement.robust and validation.passed:
        least_gain_bound = gain(lambda name: savings[name].least_bound)
    cost = by_operator(lambda name: final[name].cost + PAYS[name] * payment)
    exactness = _exactness(settlement)
    sold = Converters.of(case).energy_mwh(terms.trade).sum(axis=1) if terms else (0.0, 0.0)
    return {
        "format": FORMAT,
        "case": case.name,
        "currency": case.settings.currency,
        "agreement": terms is not None,
        **_why_no_deal(settlement),
        "extensions": list(settlement.extensions),
        "method": settlement.method,
        "robust": settlement.robust,
        "formulation": _formulation(settlement),
        "criterion": case.settings.bargaining.criterion,
        "standalone_cost": by_operator(lambda name: alone[name].cost),
        "cost": cost,
        "gain": gain(lambda name: savings[name].bargained),
        "least_gain": least_gain,
        "least_gain_bound": least_gain_bound,
        "forecast_gain": gain(lambda name: alone[name].forecast.cost - final[name].forecast.cost),
        "forecast_cost": by_operator(lambda name: final[name].forecast.cost + PAYS[name] * payment),
        "standalone_forecast_cost": by_operator(lambda name: alone[name].forecast.cost),
        "payment_to_gas": payment,
        "side_payment_to_gas": float(terms.side_payment_to_gas) if terms else 0.0,
        "power_for_electrolysis_mwh": float(sold[0]),
        "gas_for_fuel_cells_mwh": float(sold[1]),
        "co2_t": co2_t(each.forecast.validation for each in final.values()),
        "standalone_co2_t": co2_t(each.forecast.validation for each in alone.values()),
        **summarise_bounds(settlement, cost, least_gain_bound, validation.passed),
        **_shed(settlement),
        "admm_rounds": settlement.admm_rounds,
        "validation": _verdict(settlement, validation, exactness, absent),
        "exactness": exactness,
        "binding_rules": _binding_rules(settlement),
        "scenarios": _scenarios(settlement, payment),
        "notices": notices,
        "inputs": [str(source) for source in case.sources],
        "versions": versions(),
    }


def co2_t(verdicts: Iterable[Validation]) -> float | None:
    """Of the operators whose tariffs state it."""
    names = [CO2.format(name) for name in PAYS]
    found = [each.state[name] for each in verdicts for name in names if name in each.state]
    return number(sum(each.sum(skipna=False) for each in found)) if found else None


def versions() -> dict[str, str]:
    return {"python": python_version()} | {package: version(package) for package in _PACKAGES}


def _formulation(settlement: Settlement) -> str | None:
    if settlement.negotiation is None:
        return None
    return settlement.negotiation.alone.formulation


def _why_no_deal(settlement: Settlement) -> Any:
    return {"no_deal_reason": settlement.no_deal_reason} if settlement.no_deal_reason else {}


def _shed(settlement: Settlement) -> Any:
    """On the forecast, and the most in any outcome that was replayed."""
    if sheddable(CaseInputs(settlement.case)).empty:
        return {}
    shed: dict[str, float] = {}
    for prefix, position in (("", settlement.final), ("standalone_", settlement.alone)):
        mwh = [shed_mwh(each.schedule, each.case.step_h) for each in position["power"].replays]
        shed |= {f"{prefix}forecast": mwh[0], f"{prefix}most": max(mwh)}
    return {"shed_mwh": shed}


def _scenarios(settlement: Settlement, payment: float) -> dict[str, Any]:
    """What each costs the operator who faces it. The other meets its forecast."""
    final = settlement.final
    forecast = {
        f"{name}_cost": number(position.forecast.cost + PAYS[name] * payment)
        for name, position in final.items()
        if name == "power"
    }
    return {
        scenario: forecast
        | {
            f"{name}_cost": number(replay.cost + PAYS[name] * payment),
            "passed": replay.validation.passed,
        }
        for name, position in final.items()
        for scenario, replay in position.scenarios.items()
    }


def _verdict(
    settlement: Settlement, validation: Validation, exactness: dict[str, Any], absent: float | None
) -> dict[str, Any]:
    errors = {
        name: (each["max_error"] or 0.0) if each else absent for name, each in exactness.items()
    }
    return {
        "passed": validation.passed,
        "not_checked": validation.not_checked,
        "relaxation_exact": settlement.exactness and settlement.exactness.is_tight,
        "max_vm_error_pu": errors["power"],
        "max_p_error_bar": errors["gas"],
    }


def _exactness(settlement: Settlement) -> dict[str, Any]:
    """Null for a network that this process does not have."""
    assert settlement.exactness is not None
    found: dict[str, Any] = dict.fromkeys(PAYS)
    for network, rows in settlement.exactness.by_step.groupby("network"):
        found[network] = {f"max_{name}": number(rows[name].max()) for name in FIGURES}
        is_off = (rows["error"] > EXACT_WITHIN[network]) | rows["simulator"].isna()
        found[network]["exact"] = not is_off.any()
    return found


def _binding_rules(settlement: Settlement) -> list[dict[str, Any]]:
    """The user's own constraints that bind, each with what a unit more room would save."""
    prices = {"extend_gas": settlement.gas_rule_prices}
    if settlement.negotiation:
        plan = settlement.negotiation.outcome.plan
        own = plan.search.worst.rule_prices if plan.rule_prices is None else plan.rule_prices
        prices = {"extend_power": own} | prices
    return [
        {"extension": extension, "constraint": name, "price": price}
        for extension, own in prices.items()
        for name, price in own.items()
    ]


def summarise_bounds(
    settlement: Settlement, cost: ByOperator, least_gain_bound: ByOperator, passed: bool
) -> Bounds:
    """Bounds on the least worst-case sum of both costs. The upper one holds for this plan."""
    worst, alone, least = (each.doubted(INVALID, not passed) for each in _of_costs(settlement))
    settings, negotiation = settlement.case.settings, settlement.negotiation
    # Under another criterion, nothing was asked about the least worst cost.
    by_cost = not (settlement.robust and settings.has_trade)
    by_cost |= settings.bargaining.criterion == "worst_cost"
    by_modes, relaxed, optimality = _of_the_trade(settlement)
    gap = (optimality + worst).margin if by_cost else optimality.margin
    if not by_cost and settings.bargaining.criterion == "sure_gain":
        optimality = optimality.doubted(
            "it rests on a least gain that is not proven", not least.proven
        )
    known = [each for each in cost.values() if each is not None]
    total = sum(known) if len(known) == 2 else float("nan")
    proven_gains = [each for each in least_gain_bound.values() if each is not None]
    is_covered = not settlement.gas or band_is_covered(settlement.gas[1])
    return {
        "lower_bound": number(total - optimality.margin) if by_cost else None,
        "upper_bound": number(total + worst.margin),
        "gap": number(gap),
        "relaxation_bound": number(total - relaxed.margin) if by_cost else None,
        "optimality_gap": number(relaxed.margin) if by_cost else None,
        "commitment_gap": number(by_modes.margin),
        "standalone_margin": number(negotiation.alone.plan.worst.margin) if negotiation else None,
        "worst_case_proven": worst.proven and alone.proven,
        "feasibility_proven": isfinite(worst.margin) and is_covered,
        "least_gain_proven": least.proven,
        "bounds": {
            "worst_cost": _record(worst, total + worst.margin),
            "standalone_worst_cost": _record(
                alone, (negotiation.alone.cost if negotiation else 0) + alone.margin
            ),
            "least_gain": _record(least, min(proven_gains, default=0.0)),
            "relaxation": _record(relaxed, total - relaxed.margin),
            "better_trade": _record(optimality, optimality.margin),
        },
    }


def number(value: float) -> float | None:
    return float(value) if isfinite(value) else None


def _of_costs(settlement: Settlement) -> tuple[Bound, Bound, Bound]:
    """On the worst cost, on the same without trade, and on the least gain."""
    bounds = [each.bound for each in settlement.savings.values()]
    least = replace(reduce(add, bounds), tolerance=min(each.tolerance for each in bounds))
    least = least.doubted("the run is not robust", not settlement.robust)
    if (negotiation := settlement.negotiation) is None:
        return _OTHER_SIDE, _OTHER_SIDE, least
    return negotiation.outcome.plan.worst, negotiation.alone.plan.worst, least


def _of_the_trade(settlement: Settlement) -> tuple[Bound, Bound, Bound]:
    """What other modes can save, what the relaxation can, and what any other trade can."""
    if (negotiation := settlement.negotiation) is None or settlement.exactness is None:
        return _OTHER_SIDE, _OTHER_SIDE, _OTHER_SIDE
    relaxed, trading = settlement.exactness.relaxed_gap, negotiation.trading
    if settlement.failure:
        return Bound(doubt="the search for a trade failed"), relaxed, relaxed
    optimality, by_modes = EXACT, None
    if trading is not None:
        plan, forgone = trading.plan, 0.0 if settlement.terms else settlement.surplus or 0.0
        optimality = replace(
            plan.optimality_gap, estimate=max(plan.optimality_gap.estimate + forgone, 0.0)
        )
        by_modes = plan.commitment_gap
    if by_modes is None and not settlement.robust:
        optimality = relaxed  # with no set to search, the cones' own bound is the one to state
    optimality = optimality.doubted(
        "taps and meters are found by a search", negotiation.alone.has_choices
    )
    optimality += Bound.within(by_modes or 0.0)
    optimality = min(optimality, relaxed, key=lambda each: each.margin)
    return Bound.within(min(by_modes or 0.0, relaxed.margin)), relaxed, optimality


def _record(bound: Bound, value: float) -> dict[str, Any]:
    return {
        "value": number(value) if isfinite(bound.margin) else None,
        "status": bound.status.value,
        "reason": bound.doubt or None,
        "assumptions": list(bound.assumptions),
        "stop": bound.stop and bound.stop.value,
    }
