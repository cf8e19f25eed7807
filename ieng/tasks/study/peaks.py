"""Peak charges through a month, which has one peak with the deals and another without any.

A day is bargained against no trade on that day, from the peak that the deals have left. Summed up,
that would count a shaved peak again on every day. So each day is settled against the other month.
"""

from collections.abc import Mapping
from typing import Any

from ieng.api import run
from ieng.case.case import Case
from ieng.devices.tariff.spec import BOUGHT
from ieng.model.problems import Extensions
from ieng.result.result import Result

Peaks = dict[str, dict[str, float]]
"""By "with_deal" or "standalone", and by operator."""

_SAME_MW = 1e-6


def first_peaks(case: Case) -> Peaks:
    """Each month begins with what the case states."""
    charged = [name for name in ("power", "gas") if case.settings.at(f"{name}.peak_price_per_mw")]
    stated = {name: case.settings.at(f"{name}.peak_so_far_mw") for name in charged}
    return {"with_deal": stated, "standalone": stated} if charged else {}


def with_peaks(case: Case, so_far_mw: Mapping[str, float]) -> Case:
    settings = case.settings
    sections = {
        name: settings.at(name).model_copy(update={"peak_so_far_mw": p_mw})
        for name, p_mw in so_far_mw.items()
    }
    return case.replace(settings=settings.model_copy(update=sections))


def settled(
    result: Result, figures: dict[str, Any], before: Peaks, extensions: Extensions
) -> tuple[dict[str, Any], Peaks]:
    """The day's figures against a month without trade, and the peaks after it."""
    if not before:
        return figures, {}
    alone, figures = result, dict(figures)
    if any(
        abs(mw - before["with_deal"][name]) > _SAME_MW for name, mw in before["standalone"].items()
    ):
        case = with_peaks(result.case, before["standalone"])
        alone = run(
            case.replace(settings={"solver": {"bound": False}}),
            deterministic=True,
            extend_power=extensions.power,
            extend_gas=extensions.gas,
        )
        _correct(figures, result, alone)
    states = {"with_deal": result.state, "standalone": alone.standalone.state}
    after = {
        kind: {
            name: max(mw, float(states[kind][BOUGHT.format(name)].max()))
            for name, mw in own.items()
        }
        for kind, own in before.items()
    }
    return figures, after


def _correct(figures: dict[str, Any], result: Result, alone: Result) -> None:
    assumed, true = (each.summary["standalone_forecast_cost"] for each in (result, alone))
    excess = {name: (assumed[name] or 0.0) - (true[name] or 0.0) for name in assumed}
    total = sum(excess.values())
    of_power = result.case.settings.bargaining.power_weight * total
    paid = of_power - excess["power"]
    changes = {
        **{f"{name}_standalone_cost": -amount for name, amount in excess.items()},
        **dict.fromkeys(("power_gain", "power_least_gain", "power_forecast_gain"), -of_power),
        **{"surplus": -total, "gas_gain": of_power - total},
        **{"payment_to_gas": paid, "power_cost": paid, "gas_cost": -paid},
    }
    for key in (each for each in changes if figures.get(each) is not None):
        figures[key] += changes[key]
    if "least_gain_proven" in figures:  # the correction is that of the forecast
        figures["least_gain_proven"] = False
