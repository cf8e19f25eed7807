"""The payment that maximises the weighted product of the two gains, and a price for each step."""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.optimize import brentq

from ieng.arrays import Floats
from ieng.bargaining import tuning
from ieng.bargaining.messages import PaymentOffer, PaymentProposal
from ieng.case import series
from ieng.case.case import Case
from ieng.errors import NotConvergedError
from ieng.model.trade import Converters

# The gas operator pays for the power and is paid for the gas.
_TO_GAS = np.array([[-1.0], [1.0]])


def nash_payment(power_saving: float, gas_saving: float, power_weight: float) -> float:
    """The payment to the gas operator that leaves each side its weight's share of the surplus."""
    return power_saving - power_weight * (power_saving + gas_saving)


def gain_near(target_gain: float, weight: float, penalty: float) -> float:
    """The gain g that maximises weight ln(g) - penalty (g - target)^2 / 2."""
    root = sqrt(target_gain**2 + 4 * weight / penalty)
    if target_gain >= 0:
        return (root + target_gain) / 2
    return 2 * weight / penalty / (root - target_gain)  # the same, without cancellation


def bargain_payment(
    power_saving: float,
    power_weight: float,
    ask: Callable[[PaymentProposal], PaymentOffer],
    least_surplus: float,
) -> float | None:
    """The same payment by ADMM, or None if there is no surplus worth sharing.

    The multiplier converges to 1 / surplus, and grows without bound when there is none. The
    penalty follows its square, which is the curvature of the logarithms, so no scale is assumed.
    """
    payment, multiplier, step = 0.0, tuning.FIRST_MULTIPLIER, tuning.MULTIPLIER_FACTOR
    for _ in range(tuning.MAX_PAYMENT_ROUNDS):
        penalty = 2 * multiplier**2
        proposal = PaymentProposal(target=payment - multiplier / penalty, penalty=penalty)
        theirs = ask(proposal).payment_to_gas
        wanted_gain = power_saving - theirs - multiplier / penalty
        ours = power_saving - gain_near(wanted_gain, power_weight, penalty)
        if max(abs(ours - payment), abs(theirs - ours)) * multiplier < tuning.PAYMENT_PRECISION:
            return ours if multiplier * least_surplus <= 1 else None
        payment, wanted = ours, multiplier + penalty * (theirs - ours)
        multiplier = min(max(wanted, multiplier / step), step * multiplier)
        if multiplier * least_surplus > tuning.HOPELESS_MULTIPLIER:
            return None
    raise NotConvergedError("ADMM on the payment ran out of rounds.")


@dataclass(frozen=True)
class Terms:
    """A deal. `payment_to_gas` is all that changes hands, the side payment included."""

    trade: Floats
    prices: Floats  # [2, step] per MWh: of the power that is sold, and of the gas
    payment_to_gas: float
    side_payment_to_gas: float


def reference_prices(case: Case, trade: Floats, gas_margin: Floats | None) -> Floats:
    """[2, step]: as stated in the case, or else the market prices.

    Operators who keep their market prices to themselves, or have none, fall back on the mean
    marginal values of the trade, which both have seen.
    """
    devices = Converters.of(case)
    value = trade * (0 if gas_margin is None else gas_margin)
    totals = np.array([[-value[~devices.buys_gas].sum()], [value[devices.buys_gas].sum()]])
    energy = devices.energy_mwh(trade).sum(axis=1, keepdims=True)
    # In full digits, the terms would quote the price that a marginal value comes from.
    means = [[float(f"{each:.2g}")] for each in (totals / energy.clip(min=1e-12)).ravel()]
    defaults = np.repeat(means, len(case.times), axis=1)
    if case.power is not None and case.gas is not None:
        defaults[1] = series.gas_price(case)
        if case.settings.at("power.import_price_per_mwh") is not None:
            defaults[0] = series.import_price(case)
    bargaining = case.settings.bargaining
    stated = (bargaining.reference_power_price_per_mwh, bargaining.reference_gas_price_per_mwh)
    return np.array(
        [
            default if price is None else series.price(case, price)
            for price, default in zip(stated, defaults, strict=True)
        ]
    )


def priced(case: Case, trade: Floats, payment_to_gas: float, reference: Floats) -> Terms:
    """The prices nearest the reference, weighted by energy, that carry the payment.

    They are the reference shifted by one amount, down for power and up for gas, within the price
    limits. What those limits cannot carry is the side payment.
    """
    energy, bargaining = Converters.of(case).energy_mwh(trade), case.settings.bargaining
    lowest = bargaining.min_price_per_mwh
    highest = np.inf if bargaining.max_price_per_mwh is None else bargaining.max_price_per_mwh

    def prices(shift: float) -> Floats:
        return (reference + shift * _TO_GAS * (energy > 0)).clip(lowest, highest)

    def uncarried(shift: float) -> float:
        return payment_to_gas - float((_TO_GAS * energy * prices(shift)).sum())

    if not energy.any():
        return Terms(trade, prices(0), payment_to_gas, payment_to_gas)
    # Beyond this shift, either the payment is carried or every price is at a limit.
    reach = np.abs(reference).max() + abs(lowest) + (highest if highest < np.inf else 0) + 1
    reach += (abs(payment_to_gas) + reach * energy.sum()) / energy[energy > 0].min()
    for shift in (-reach, reach):
        if np.sign(uncarried(shift)) == np.sign(shift):
            return Terms(trade, prices(shift), payment_to_gas, uncarried(shift))
    return Terms(trade, prices(brentq(uncarried, -reach, reach, maxiter=500)), payment_to_gas, 0.0)
