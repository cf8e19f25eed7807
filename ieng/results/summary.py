"""The figures of summary.json. What this process cannot know is null."""

from collections.abc import Callable
from importlib.metadata import version
from math import isfinite
from platform import python_version
from typing import Any

from ieng.bargaining.gas_position import band_is_covered
from ieng.bargaining.settlement import Settlement
from ieng.case import lost_load
from ieng.model.trade import Converters
from ieng.results.data import Bounds, Summary, is_power_only
from ieng.verdict import Validation

FORMAT = 1
_PACKAGES = ("ieng", "pandapower", "pandapipes", "pyomo", "clarabel", "highspy", "numpy", "scipy")
_PAYS = {"power": 1.0, "gas": -1.0}


def summarise(settlement: Settlement, validation: Validation, notices: list[str]) -> Summary:
    case, terms = settlement.case, settlement.terms
    alone, final = settlement.alone, settlement.final
    payment = float(terms.payment_to_gas) if terms else 0.0
    absent = 0.0 if is_power_only(case) else None

    def by_operator(amount: Callable[[str], float]) -> dict[str, float | None]:
        return {name: _number(amount(name)) if name in final else absent for name in _PAYS}

    def gain(saving: Callable[[str], float]) -> dict[str, float | None]:
        return by_operator(lambda name: saving(name) - _PAYS[name] * payment)

    savings = settlement.savings
    least_proven = all(each.least_proven for each in savings.values()) and validation.passed
    cost = by_operator(lambda name: final[name].cost + _PAYS[name] * payment)
    sold = Converters.of(case).energy_mwh(terms.trade).sum(axis=1) if terms else (0.0, 0.0)
    return {
        "format": FORMAT,
        "case": case.name,
        "currency": case.settings.currency,
        "agreement": terms is not None,
        "method": settlement.method,
        "robust": settlement.robust,
        "formulation": _formulation(settlement),
        "criterion": case.settings.bargaining.criterion,
        "standalone_cost": by_operator(lambda name: alone[name].cost),
        "cost": cost,
        "gain": gain(lambda name: savings[name].bargained),
        "least_gain": (
            gain(lambda name: savings[name].least) if settlement.robust else dict.fromkeys(_PAYS)
        ),
        "least_gain_proven": settlement.robust and least_proven,
        "forecast_gain": gain(lambda name: alone[name].forecast.cost - final[name].forecast.cost),
        "forecast_cost": by_operator(
            lambda name: final[name].forecast.cost + _PAYS[name] * payment
        ),
        "standalone_forecast_cost": by_operator(lambda name: alone[name].forecast.cost),
        "payment_to_gas": payment,
        "side_payment_to_gas": float(terms.side_payment_to_gas) if terms else 0.0,
        "power_for_electrolysis_mwh": float(sold[0]),
        "gas_for_fuel_cells_mwh": float(sold[1]),
        **_bounds(settlement, cost, validation.passed),
        **_shed(settlement),
        "admm_rounds": settlement.admm_rounds,
        "validation": _verdict(settlement, validation, absent),
        "scenarios": _scenarios(settlement, payment),
        "notices": notices,
        "inputs": [str(source) for source in case.sources],
        "versions": versions(),
    }


def versions() -> dict[str, str]:
    return {"python": python_version()} | {package: version(package) for package in _PACKAGES}


def _formulation(settlement: Settlement) -> str | None:
    if settlement.negotiation is None:
        return None
    return settlement.negotiation.alone.formulation


def _bounds(settlement: Settlement, cost: dict[str, float | None], passed: bool) -> Bounds:
    """Bounds on the least worst-case sum of both costs. The upper one holds for this plan."""
    negotiation = settlement.negotiation
    bounds: Any = dict.fromkeys(Bounds.__annotations__)
    if negotiation is None:
        return bounds | {"worst_case_proven": False, "feasibility_proven": False}
    plan, alone, trading = negotiation.outcome.plan, negotiation.alone, negotiation.trading
    regret, relaxed_regret = 0.0, alone.cost - alone.relaxation.cost if alone.relaxation else 0.0
    if trading is not None:
        forgone = 0.0 if settlement.terms else settlement.surplus or 0.0
        regret = max(trading.plan.regret + forgone, 0.0)
        relaxed_regret = (trading.plan.relaxed_regret or 0.0) + forgone + settlement.gas_relaxation
    relaxed_regret = max(relaxed_regret, 0.0) if alone.relaxation else float("inf")
    by_modes = trading.plan.commitment_gap if trading else None
    bounds["commitment_gap"] = _number(by_modes or 0.0)
    if by_modes is not None:
        regret += by_modes
    elif not settlement.robust:
        regret = relaxed_regret  # with no set to search, the cones' own bound is the one to state
    if alone.has_choices:
        regret = float("inf")
    margin = plan.proof_gap if passed else float("inf")
    # Under another criterion, nothing was asked about the least worst cost.
    by_cost = not (settlement.robust and settlement.case.settings.has_trade) or (
        settlement.case.settings.bargaining.criterion == "worst_cost"
    )
    bounds["gap"] = _number(regret + margin if by_cost else regret)
    bounds["standalone_margin"] = _number(alone.plan.proof_gap)
    if cost["power"] is not None and cost["gas"] is not None:
        total = cost["power"] + cost["gas"]
        bounds["upper_bound"] = _number(total + margin)
        if by_cost:
            bounds["lower_bound"] = _number(total - regret)
            bounds["relaxation_bound"] = _number(total - relaxed_regret)
    proven = passed and plan.proven and alone.plan.proven
    feasible = isfinite(margin) and (not settlement.gas or band_is_covered(settlement.gas[1]))
    return bounds | {"worst_case_proven": bool(proven), "feasibility_proven": feasible}


def _shed(settlement: Settlement) -> Any:
    """On the forecast, and the most in any outcome that was replayed."""
    if lost_load.sheddable(settlement.case).empty:
        return {}
    shed: dict[str, float] = {}
    for prefix, position in (("", settlement.final), ("standalone_", settlement.alone)):
        mwh = [lost_load.shed_mwh(each.case, each.schedule) for each in position["power"].replays]
        shed |= {f"{prefix}forecast": mwh[0], f"{prefix}most": max(mwh)}
    return {"shed_mwh": shed}


def _scenarios(settlement: Settlement, payment: float) -> dict[str, Any]:
    """What each costs the operator who faces it. The other meets its forecast."""
    final = settlement.final
    forecast = {
        f"{name}_cost": _number(position.forecast.cost + _PAYS[name] * payment)
        for name, position in final.items()
        if name == "power"
    }
    return {
        scenario: forecast
        | {
            f"{name}_cost": _number(replay.cost + _PAYS[name] * payment),
            "passed": replay.validation.passed,
        }
        for name, position in final.items()
        for scenario, replay in position.scenarios.items()
    }


def _verdict(
    settlement: Settlement, validation: Validation, absent: float | None
) -> dict[str, Any]:
    negotiation = settlement.negotiation
    errors = {
        name: max(
            replay.model_error for replay in (*settlement.alone[name].replays, *final.replays)
        )
        for name, final in settlement.final.items()
    }
    exact = None
    if negotiation and negotiation.alone.relaxation and negotiation.outcome.relaxation:
        exact = negotiation.alone.relaxation.exact and negotiation.outcome.relaxation.exact
    return {
        "passed": validation.passed,
        "not_checked": validation.not_checked,
        "relaxation_exact": None if exact is None else bool(exact),
        "max_vm_error_pu": errors.get("power", absent),
        "max_p_error_bar": errors.get("gas", absent),
    }


def _number(value: float) -> float | None:
    return float(value) if isfinite(value) else None
