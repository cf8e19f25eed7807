"""How ADMM's target and penalties move from round to round."""

import numpy as np

from ieng.arrays import Floats

P = dict(start=0.1, up=3.0, down=3.0, lo=1e-3, hi=10.0, memory=6, adapt_until=1000)


class Acceleration:
    def __init__(self, price: float, rating_mw: Floats, step_count: int) -> None:
        self._unit = np.repeat(price / rating_mw, step_count, axis=1)
        self.penalty = P["start"] * self._unit
        self.target = np.repeat(rating_mw / 2, step_count, axis=1)

    def forget(self) -> None:
        pass

    def advance(self, ours: Floats, theirs: Floats) -> None:
        self.target = self.target + ours - theirs
