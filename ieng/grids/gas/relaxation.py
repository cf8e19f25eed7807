"""Aitken's relaxation, for an iteration `x = f(x)` that would swing ever wider on its own."""

import numpy as np

from ieng.arrays import Floats

_LEAST_SHARE = 0.02  # of a move: less would stall the iteration


class Relaxation:
    def __init__(self) -> None:
        self._share = 1.0
        self._move: Floats | None = None

    def towards(self, guess: Floats, answer: Floats) -> Floats:
        """The next guess, part of the way to the answer that `guess` gave."""
        move = answer - guess
        if self._move is not None and (turn := move - self._move).any():
            share = -self._share * np.vdot(self._move, turn) / np.vdot(turn, turn)
            self._share = float(np.clip(share, _LEAST_SHARE, 1)) if share > 0 else 0.5
        self._move = move
        return guess + self._share * move
