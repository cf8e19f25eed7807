"""ADMM's penalty for each traded quantity, adapted to how the gas operator answers.

Where the gas operator's cost is linear its price stands still and its offer moves, and a small
penalty lets the power operator go straight to its optimum. Where a limit binds the offer stands
still and the price moves, and a large penalty finds the price quickly. Each quantity whose
residual stalls is told apart so, which needs no tuning and no scale but the device's rating.
"""

import numpy as np

from ieng.arrays import Floats

_START, _LOWEST, _HIGHEST = 0.1, 1e-3, 30.0  # of the price per MW of rating
_FACTOR = 3.0
_ADAPTING_ROUNDS = 60  # after these the penalties rest, and plain ADMM is sure to converge


class Penalties:
    def __init__(self, price: float, rating_mw: Floats, step_count: int) -> None:
        self._rating = rating_mw
        self._unit = np.repeat(price / rating_mw, step_count, axis=1)
        self.restart()

    def restart(self) -> None:
        self.values = _START * self._unit
        self._last: tuple[Floats, Floats, Floats] | None = None
        self._rounds = 0

    def adapt(self, residual: Floats, offer: Floats, margin: Floats) -> None:
        last, self._last = self._last, (residual, offer, margin)
        self._rounds += 1
        if last is None or self._rounds > _ADAPTING_ROUNDS:
            return
        stalled = (residual * last[0] > 0) & (np.abs(residual) > np.abs(last[0]) / 2)
        # A stiff penalty keeps the residual small while the marginal values are still apart.
        stalled &= np.abs(residual) * (self.values / self._unit).clip(min=1) > 1e-5 * self._rating
        offer_moved, price_moved = np.abs(offer - last[1]), np.abs(margin - last[2]) / self.values
        factor = np.select(
            [price_moved > _FACTOR * offer_moved, offer_moved > _FACTOR * price_moved],
            [_FACTOR, 1 / _FACTOR],
            1.0,
        )
        adapted = self.values * np.where(stalled, factor, 1.0)
        self.values = adapted.clip(_LOWEST * self._unit, _HIGHEST * self._unit)
