"""ADMM's penalty for each traded quantity, adapted to how the gas operator answers.

Where the gas operator's cost is linear its price stands still and its offer moves, and a small
penalty lets the power operator go straight to its optimum. Where a limit binds the offer stands
still and the price moves, and a large penalty finds the price quickly. Each quantity whose
residual stalls is told apart so, which needs no tuning and no scale but the device's rating.
"""

import numpy as np

from ieng.arrays import Floats
from ieng.bargaining import tuning


class Penalties:
    def __init__(self, price: float, rating_mw: Floats, step_count: int) -> None:
        self._rating = rating_mw
        self.unit = np.repeat(price / rating_mw, step_count, axis=1)
        self.restart()

    def restart(self) -> None:
        self.values = tuning.FIRST_PENALTY * self.unit
        self._last: tuple[Floats, Floats, Floats] | None = None
        self._rounds = 0

    def adapt(self, residual: Floats, offer: Floats, gas_price: Floats) -> None:
        last, self._last = self._last, (residual, offer, gas_price)
        self._rounds += 1
        if last is None:
            return
        size, step = np.abs(residual), tuning.PENALTY_FACTOR
        lowest, highest = tuning.LOWEST_PENALTY * self.unit, tuning.HIGHEST_PENALTY * self.unit
        stalled = size > tuning.STALLED_RATIO * np.abs(last[0])
        if self._rounds > tuning.ADAPTING_ROUNDS:
            # A cost that is linearised anew in each round can keep the offer going to and fro.
            swings = (
                stalled & (residual * last[0] < 0) & (size > tuning.SETTLED_RESIDUAL * self._rating)
            )
            self.values = np.where(swings, step * self.values, self.values).clip(max=highest)
            return
        stalled &= residual * last[0] > 0
        # A stiff penalty keeps the residual small while the marginal values are still apart.
        stiffness = (self.values / self.unit).clip(min=1)
        stalled &= size * stiffness > tuning.SETTLED_RESIDUAL * self._rating
        offer_moved = np.abs(offer - last[1])
        price_moved = np.abs(gas_price - last[2]) / self.values
        moved = [price_moved > step * offer_moved, offer_moved > step * price_moved]
        adapted = self.values * np.where(stalled, np.select(moved, [step, 1 / step], 1.0), 1.0)
        self.values = adapted.clip(lowest, highest)
