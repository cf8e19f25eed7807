"""Natural gas mixed with hydrogen: its properties, and the limits on its quality.

`h2` is the hydrogen share by volume, as a fraction. Cubic metres are normal ones (0 °C,
1.01325 bar), and every method takes arrays of any shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from pandapipes.properties.fluids import Fluid, call_lib
from scipy.optimize import brentq

from ieng import fluids
from ieng.arrays import Floats
from ieng.case.settings import GasSettings

AIR_NORMAL_DENSITY = 1.293  # kg/m3

_SHARES = np.linspace(0, 1, 1001)


@dataclass(frozen=True)
class Constituent:
    """One of the two gases in a blend."""

    fluid: Fluid
    normal_density: float
    pipeflow_density: float
    hhv_kwh_per_kg: float

    @classmethod
    def of(cls, fluid: Fluid, hhv_kwh_per_kg: float | None = None) -> "Constituent":
        """Take a pandapipes fluid, with its own heating value unless one is given."""
        densities = fluids.normal_density(fluid), fluids.pipeflow_density(fluid)
        return cls(fluid, *densities, fluids.heating_value(fluid, hhv_kwh_per_kg))

    @property
    def hhv_kwh_per_m3(self) -> float:
        return self.normal_density * self.hhv_kwh_per_kg

    def viscosity(self, temperature_k: ArrayLike) -> Floats:
        """A net's temperatures never change, and are asked for in every step of Newton's method."""
        kelvin = np.asarray(temperature_k, dtype=float)
        return _viscosity(self.fluid, kelvin.tobytes()).reshape(kelvin.shape)

    def compressibility(self, p_abs_bar: ArrayLike) -> Floats:
        return _look_up(self.fluid.get_compressibility, p_abs_bar)


@cache
def library_hydrogen() -> Constituent:
    return Constituent.of(call_lib("hydrogen"))


@dataclass(frozen=True)
class Blend:
    gas: Constituent
    hydrogen: Constituent

    @classmethod
    def of(cls, fluid: Fluid, hhv_kwh_per_kg: float | None = None) -> "Blend":
        """Blend a net's fluid with the hydrogen of pandapipes' library."""
        return cls(Constituent.of(fluid, hhv_kwh_per_kg), library_hydrogen())

    def normal_density(self, h2: ArrayLike) -> Floats:
        return mix(h2, self.gas.normal_density, self.hydrogen.normal_density)

    def pipeflow_density(self, h2: ArrayLike) -> Floats:
        """For the hydraulics, so that pressures agree with pipeflow's."""
        return mix(h2, self.gas.pipeflow_density, self.hydrogen.pipeflow_density)

    def linepack_kwh_per_m3(self, h2: ArrayLike) -> Floats:
        """The heating value of the mass that the hydraulics put into a normal cubic metre."""
        return self.pipeflow_density(h2) * self.hhv_kwh_per_kg(h2)

    def hhv_kwh_per_m3(self, h2: ArrayLike) -> Floats:
        return mix(h2, self.gas.hhv_kwh_per_m3, self.hydrogen.hhv_kwh_per_m3)

    def hhv_kwh_per_kg(self, h2: ArrayLike) -> Floats:
        return self.hhv_kwh_per_m3(h2) / self.normal_density(h2)

    def relative_density(self, h2: ArrayLike) -> Floats:
        return self.normal_density(h2) / AIR_NORMAL_DENSITY

    def wobbe_kwh_per_m3(self, h2: ArrayLike) -> Floats:
        return self.hhv_kwh_per_m3(h2) / np.sqrt(self.relative_density(h2))

    def viscosity(self, h2: ArrayLike, temperature_k: ArrayLike) -> Floats:
        """In Pa s, by Herning and Zipperer's rule.

        Normal densities stand in for its molar masses, which many stored fluids lack.
        """
        weight = _reweigh(h2, np.sqrt(self.hydrogen.normal_density / self.gas.normal_density))
        return mix(
            weight, self.gas.viscosity(temperature_k), self.hydrogen.viscosity(temperature_k)
        )

    def compressibility(self, h2: ArrayLike, p_abs_bar: ArrayLike) -> Floats:
        return mix(
            h2, self.gas.compressibility(p_abs_bar), self.hydrogen.compressibility(p_abs_bar)
        )

    def mass_share(self, h2: ArrayLike) -> Floats:
        return _reweigh(h2, self.hydrogen.normal_density / self.gas.normal_density)

    def energy_share(self, h2: ArrayLike) -> Floats:
        return _reweigh(h2, self.hydrogen.hhv_kwh_per_m3 / self.gas.hhv_kwh_per_m3)

    def volume_share(self, energy_share: ArrayLike) -> Floats:
        return _reweigh(energy_share, self.gas.hhv_kwh_per_m3 / self.hydrogen.hhv_kwh_per_m3)


def mix(share: ArrayLike, of_gas: float | Floats, of_hydrogen: float | Floats) -> Floats:
    """The mean of a property of the two gases, weighted by hydrogen's share."""
    return of_gas + np.asarray(share, dtype=float) * (of_hydrogen - of_gas)


def _reweigh(share: ArrayLike, weight: float) -> Floats:
    """Hydrogen's share when a unit of it counts `weight` times as much as a unit of gas."""
    hydrogen = np.asarray(share, dtype=float) * weight
    return hydrogen / (1 - np.asarray(share, dtype=float) + hydrogen)  # pure stays exactly pure


@lru_cache(maxsize=8)
def _viscosity(fluid: Fluid, kelvin: bytes) -> Floats:
    return _look_up(fluid.get_viscosity, np.frombuffer(kelvin))


def _look_up(fluid_property: Callable[[Floats], Floats], at: ArrayLike) -> Floats:
    # pandapipes' constant properties only keep the shape of one-dimensional arguments.
    points = np.asarray(at, dtype=float)
    return np.reshape(fluid_property(points.ravel()), points.shape)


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
