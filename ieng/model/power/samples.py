"""A curve in each step that is known only where a solve has sampled it."""

from collections.abc import Iterator

import numpy as np

from ieng.arrays import Floats

Search = Iterator[None]
"""Sets parameters, and yields whenever it wants the problem solved with them."""


class Samples:
    """Each solve gives one point of every curve. Arrays are [curve, step]."""

    def __init__(self) -> None:
        self._points: list[tuple[Floats, Floats]] = []

    def add(self, x: Floats, y: Floats) -> None:
        self._points.append((x.copy(), y.copy()))

    def in_order(self) -> tuple[Floats, Floats]:
        """x and y as [sample, curve, step], by rising x. Of equal x, the latest y counts."""
        x, y = np.array(self._points).transpose(1, 0, 2, 3)
        for at in range(1, len(x)):
            y[:at] = np.where(x[:at] == x[at], y[at], y[:at])
        order = np.argsort(x, axis=0, kind="stable")
        return np.take_along_axis(x, order, 0), np.take_along_axis(y, order, 0)

    def widest_doubt(self) -> tuple[Floats, Floats]:
        """The middle of the interval that leaves the integral most in doubt, and by how much."""
        x, y = self.in_order()
        doubt = np.diff(x, axis=0) * np.abs(np.diff(y, axis=0))
        middle = np.take_along_axis((x[1:] + x[:-1]) / 2, doubt.argmax(axis=0)[None], 0)[0]
        return middle, doubt.max(axis=0)
