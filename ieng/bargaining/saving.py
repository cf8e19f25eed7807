"""What the trade saves the power operator before payment, by the criterion and by outcome."""

from dataclasses import dataclass, field

import numpy as np

from ieng.bargaining.position import PowerPosition
from ieng.robust.bound import EXACT, Bound

LEAST = "least-gain"  # the scenario in which the trade saves least


@dataclass(frozen=True)
class PowerSaving:
    """Each figure but `bargained` is against no trade under the same outcome."""

    bargained: float = 0.0
    least: float = 0.0
    bound: Bound = field(default_factory=Bound)  # on `least`, which has its margin taken off
    by_outcome: tuple[tuple[str, float], ...] = ()


def power_saving(criterion: str, alone: PowerPosition, trading: PowerPosition) -> PowerSaving:
    """An outcome that both have replayed counts as replayed, and any other as dispatched."""
    forecast, savings = alone.forecast.cost - trading.forecast.cost, trading.plan.savings
    if savings is None:
        return PowerSaving(alone.cost - trading.cost, forecast, EXACT)
    least = savings.least.amount
    if LEAST in trading.scenarios:
        least = alone.scenarios[LEAST].cost - trading.scenarios[LEAST].cost
    least = float(
        np.min([least - (savings.bound.margin if savings.bound.proven else 0.0), forecast])
    )
    outcomes = {"least gain": least} | {name: each.amount for name, each in savings.named.items()}
    outcomes["forecast"] = forecast
    days = [each.alone.cost - each.trading.cost for each in savings.days]
    outcomes |= {f"day {number}": amount for number, amount in enumerate(days, start=1)}
    bargained = least if criterion == "sure_gain" else alone.cost - trading.cost
    return PowerSaving(
        float(np.mean(days or bargained)), least, savings.bound, tuple(outcomes.items())
    )
