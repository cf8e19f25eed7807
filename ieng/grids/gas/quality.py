"""The limits on gas quality. Each quality of a blend follows from its hydrogen share alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ieng.arrays import Floats
from ieng.case.settings import GasSettings
from ieng.grids.gas.blend import Blend

_SHARES = np.linspace(0, 1, 1001)


@dataclass(frozen=True)
class Quality:
    quantity: str  # its name in the state, and after `min_` or `max_` under [gas]
    label: str
    unit: str
    of: Callable[[Blend, Floats], Floats]  # at a hydrogen share by volume

    def limits(self, settings: GasSettings) -> tuple[float, float]:
        """The lower and the upper one, infinite where there is none."""
        lower, upper = (getattr(settings, f"{end}_{self.quantity}", None) for end in ("min", "max"))
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def extremes(self, blend: Blend, least_h2: Floats, most_h2: Floats) -> tuple[Floats, Floats]:
        """Over a range of shares. The Wobbe index is lowest short of pure hydrogen."""
        dip = _SHARES[self.of(blend, _SHARES).argmin()]
        highest = np.maximum(self.of(blend, least_h2), self.of(blend, most_h2))
        return self.of(blend, np.clip(dip, least_h2, most_h2)), highest


QUALITIES = {
    each.quantity: each
    for each in (
        Quality("h2_percent", "hydrogen", "% by volume", lambda _, h2: 100 * h2),
        Quality("hhv_kwh_per_m3", "heating value", "kWh/m3", Blend.hhv_kwh_per_m3),
        Quality("wobbe_kwh_per_m3", "Wobbe index", "kWh/m3", Blend.wobbe_kwh_per_m3),
        Quality("relative_density", "relative density", "", Blend.relative_density),
    )
}


def h2_allowed(blend: Blend, settings: GasSettings) -> dict[str, float]:
    """The share at which hydrogen reaches each limit, by its key, with the lowest first."""
    allowed = {}
    for quality in QUALITIES.values():
        for end, sign, limit in zip(("min", "max"), (-1, 1), quality.limits(settings), strict=True):
            if (share := _first_passing(blend, quality, sign, limit)) is not None:
                allowed[f"{end}_{quality.quantity}"] = share
    return dict(sorted(allowed.items(), key=lambda item: item[1]))


def most_h2(blend: Blend, settings: GasSettings) -> float:
    """The share by volume up to which every limit holds."""
    return min(h2_allowed(blend, settings).values(), default=1.0)


def _first_passing(blend: Blend, quality: Quality, sign: int, limit: float) -> float | None:
    def excess(h2: Floats) -> Floats:
        return sign * (quality.of(blend, h2) - limit)

    passed = excess(_SHARES) > 0
    if not passed.any():
        return None
    first = int(passed.argmax())
    return float(brentq(excess, *_SHARES[first - 1 : first + 1])) if first else 0.0
