"""The bounds of summary.json. Every flag follows from a `Bound`, and every sentence from those."""

from dataclasses import replace
from functools import reduce
from math import isfinite
from operator import add
from typing import Any

from ieng.bargaining.gas_position import band_is_covered
from ieng.bargaining.settlement import Settlement
from ieng.results.data import Bounds, ByOperator
from ieng.robust.bound import EXACT, INVALID, Bound

_OTHER_SIDE = Bound(doubt="only the power operator knows it")


def summarise_bounds(
    settlement: Settlement, cost: ByOperator, least_gain: ByOperator, passed: bool
) -> Bounds:
    """Bounds on the least worst-case sum of both costs. The upper one holds for this plan."""
    worst, alone, least = (each.doubted(INVALID, not passed) for each in _of_costs(settlement))
    settings, negotiation = settlement.case.settings, settlement.negotiation
    # Under another criterion, nothing was asked about the least worst cost.
    by_cost = not (settlement.robust and settings.has_trade)
    by_cost |= settings.bargaining.criterion == "worst_cost"
    by_modes, relaxed, regret = _of_the_trade(settlement)
    gap = (regret + worst).margin if by_cost else regret.margin
    if not by_cost and settings.bargaining.criterion == "sure_gain":
        regret = regret.doubted("it rests on a least gain that is not proven", not least.proven)
    known = [each for each in cost.values() if each is not None]
    total = sum(known) if len(known) == 2 else float("nan")
    is_covered = not settlement.gas or band_is_covered(settlement.gas[1])
    return {
        "lower_bound": number(total - regret.margin) if by_cost else None,
        "upper_bound": number(total + worst.margin),
        "gap": number(gap),
        "relaxation_bound": number(total - relaxed.margin) if by_cost else None,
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
            "least_gain": _record(
                least, min((each for each in least_gain.values() if each is not None), default=0.0)
            ),
            "better_trade": _record(regret, regret.margin),
        },
    }


def number(value: float) -> float | None:
    return float(value) if isfinite(value) else None


def _of_costs(settlement: Settlement) -> tuple[Bound, Bound, Bound]:
    """On the worst cost, on the same without trade, and on the least gain."""
    least = reduce(add, (each.bound for each in settlement.savings.values()))
    least = least.doubted("the run is not robust", not settlement.robust)
    if (negotiation := settlement.negotiation) is None:
        return _OTHER_SIDE, _OTHER_SIDE, least
    return negotiation.outcome.plan.worst, negotiation.alone.plan.worst, least


def _of_the_trade(settlement: Settlement) -> tuple[Bound, Bound, Bound]:
    """What other modes can save, what the relaxation can, and what any other trade can."""
    if (negotiation := settlement.negotiation) is None:
        return _OTHER_SIDE, _OTHER_SIDE, _OTHER_SIDE
    if settlement.failure:
        return (Bound(doubt="the search for a trade failed"),) * 3
    alone, trading = negotiation.alone, negotiation.trading
    regret, by_modes = EXACT, None
    saving = alone.cost - alone.relaxation.cost if alone.relaxation else 0.0
    if trading is not None:
        plan, forgone = trading.plan, 0.0 if settlement.terms else settlement.surplus or 0.0
        regret = replace(plan.regret, estimate=max(plan.regret.estimate + forgone, 0.0))
        saving = (plan.relaxed_regret or 0.0) + forgone + settlement.gas_relaxation
        by_modes = plan.commitment_gap
    relaxed = Bound.within(max(saving, 0.0)).doubted("there is no relaxation", not alone.relaxation)
    if by_modes is not None:
        regret += Bound.within(by_modes)
    elif not settlement.robust:
        regret = relaxed  # with no set to search, the cones' own bound is the one to state
    regret = regret.doubted("taps and meters are found by a search", alone.has_choices)
    return Bound.within(by_modes or 0.0), relaxed, regret


def _record(bound: Bound, value: float) -> dict[str, Any]:
    return {
        "value": number(value) if isfinite(bound.margin) else None,
        "status": bound.status.value,
        "reason": bound.doubt or None,
        "assumptions": list(bound.assumptions),
        "stop": bound.stop and bound.stop.value,
    }
