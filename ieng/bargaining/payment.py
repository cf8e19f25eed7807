"""The payment that maximises the weighted product of the two gains."""

from collections.abc import Callable
from math import sqrt

from ieng.bargaining import tuning
from ieng.bargaining.messages import PaymentOffer, PaymentProposal
from ieng.errors import NotConvergedError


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
