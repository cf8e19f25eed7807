"""The figures of summary.json. What this process cannot know is null."""

from collections.abc import Callable
from importlib.metadata import version
from platform import python_version
from typing import Any

from ieng.bargaining.settlement import Settlement
from ieng.case import lost_load
from ieng.model.trade import Converters
from ieng.results.bounds import number, summarise_bounds
from ieng.results.data import Summary, is_power_only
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
        return {name: number(amount(name)) if name in final else absent for name in _PAYS}

    def gain(saving: Callable[[str], float]) -> dict[str, float | None]:
        return by_operator(lambda name: saving(name) - _PAYS[name] * payment)

    savings = settlement.savings
    least_gain = (
        gain(lambda name: savings[name].least) if settlement.robust else dict.fromkeys(_PAYS)
    )
    cost = by_operator(lambda name: final[name].cost + _PAYS[name] * payment)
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
        "forecast_gain": gain(lambda name: alone[name].forecast.cost - final[name].forecast.cost),
        "forecast_cost": by_operator(
            lambda name: final[name].forecast.cost + _PAYS[name] * payment
        ),
        "standalone_forecast_cost": by_operator(lambda name: alone[name].forecast.cost),
        "payment_to_gas": payment,
        "side_payment_to_gas": float(terms.side_payment_to_gas) if terms else 0.0,
        "power_for_electrolysis_mwh": float(sold[0]),
        "gas_for_fuel_cells_mwh": float(sold[1]),
        **summarise_bounds(settlement, cost, least_gain, validation.passed),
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


def _why_no_deal(settlement: Settlement) -> Any:
    return {"no_deal_reason": settlement.no_deal_reason} if settlement.no_deal_reason else {}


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
        f"{name}_cost": number(position.forecast.cost + _PAYS[name] * payment)
        for name, position in final.items()
        if name == "power"
    }
    return {
        scenario: forecast
        | {
            f"{name}_cost": number(replay.cost + _PAYS[name] * payment),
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
