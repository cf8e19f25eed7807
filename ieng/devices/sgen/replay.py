"""Whether a schedule asks of the sgens what they have, and within what they state."""

from collections.abc import Iterator

import numpy as np

from ieng.devices.given import Given
from ieng.verdict import Validation


def check(given: Given) -> Iterator[Validation]:
    sgens, p_mw, q_mvar = given.devices, given.p_mw, given.set_point("q_mvar")
    available = np.minimum(sgens.available_mw.T, sgens.max_p_mw)
    least = np.where(sgens.curtailable, np.minimum(available, sgens.min_p_mw), available)
    has_forecast = ~np.isin(sgens.index, sgens.dispatched.index)
    yield given.within("p_mw", p_mw * np.where(has_forecast, 1, np.nan), least, available, False)
    yield given.within_range("p_mw", sgens.dispatched)

    forecast = sgens.q_mvar.T.clip(sgens.min_q_mvar, sgens.max_q_mvar)
    at_full_power = given.kind.idle(sgens)["q_mvar"].T  # less, if the rating has no room for it
    lower = np.where(sgens.free_q, sgens.min_q_mvar, np.minimum(forecast, at_full_power))
    upper = np.where(sgens.free_q, sgens.max_q_mvar, np.maximum(forecast, at_full_power))
    for row, curve in sgens.curves.items():
        low, high = curve.q_range(p_mw.iloc[:, row].to_numpy())
        lower[:, row], upper[:, row] = np.fmax(lower[:, row], low), np.fmin(upper[:, row], high)
    yield given.within("q_mvar", q_mvar, lower, upper, binding=sgens.free_q & (lower < upper))
    tied_mvar = p_mw.to_numpy() * sgens.q_mvar_per_mw
    yield given.within("q_mvar", q_mvar, tied_mvar, tied_mvar, binding=False)
    yield given.within("s_mva", np.hypot(p_mw, q_mvar), upper=sgens.sn_mva, binding=sgens.free_q)

    curtailed_mw = (available - p_mw) * has_forecast
    price = given.inputs.series(sgens.curtailment_cost)
    yield given.state("curtailed_mw", curtailed_mw)
    yield given.cost("curtailment_cost", curtailed_mw, price[:, None])
    yield given.stated_costs("generation_cost")
