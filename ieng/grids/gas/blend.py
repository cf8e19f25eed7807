"""Properties of natural gas mixed with hydrogen.

`h2` is the hydrogen share by volume, as a fraction. Cubic metres are normal ones (0 °C,
1.01325 bar), and every method takes arrays of any shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from pandapipes.properties.fluids import Fluid, call_lib

from ieng import fluids
from ieng.arrays import Floats

AIR_NORMAL_DENSITY = 1.293  # kg/m3
MJ_PER_KWH = 3.6  # so MW = kg/s x kWh/kg x 3.6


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
        return _look_up(self.fluid.get_viscosity, temperature_k)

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


def _look_up(fluid_property: Callable[[Floats], Floats], at: ArrayLike) -> Floats:
    # pandapipes' constant properties only keep the shape of one-dimensional arguments.
    points = np.asarray(at, dtype=float)
    return np.reshape(fluid_property(points.ravel()), points.shape)
