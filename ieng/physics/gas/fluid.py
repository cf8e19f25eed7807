"""A uniform blend as a pandapipes fluid, built only from properties that survive JSON."""

from copy import deepcopy

import numpy as np
from pandapipes.constants import NORMAL_TEMPERATURE
from pandapipes.properties.fluids import Fluid, FluidPropertyConstant, FluidPropertyInterExtra

from ieng.arrays import Floats
from ieng.grids.gas.blend import Blend, mix

_TEMPERATURES_K = NORMAL_TEMPERATURE + np.arange(-40.0, 101.0, 5.0)
_PRESSURES_BAR = np.arange(0.0, 151.0, 5.0)


def blend_fluid(blend: Blend, h2: float) -> Fluid:
    """The fluid with a hydrogen share of `h2` by volume. At zero it is the net's own."""
    fluid = _mixture(blend, h2) if h2 > 0 else deepcopy(blend.gas.fluid)
    fluid.all_properties["hhv"] = FluidPropertyConstant(float(blend.hhv_kwh_per_kg(h2)))
    return fluid


def _mixture(blend: Blend, h2: float) -> Fluid:
    def mixed(name: str, share: float, *at: Floats) -> Floats:
        return mix(share, gas.get_property(name, *at), blend.hydrogen.fluid.get_property(name, *at))

    def by_temperature(values: Floats) -> FluidPropertyInterExtra:
        return FluidPropertyInterExtra(_TEMPERATURES_K, values)

    gas, by_mass = blend.gas.fluid, float(blend.mass_share(h2))
    properties = {
        "density": by_temperature(mixed("density", h2, _TEMPERATURES_K)),
        "viscosity": by_temperature(blend.viscosity(h2, _TEMPERATURES_K)),
        "compressibility": FluidPropertyInterExtra(
            _PRESSURES_BAR, blend.compressibility(h2, _PRESSURES_BAR)
        ),
    }
    if "heat_capacity" in gas.all_properties:
        properties["heat_capacity"] = by_temperature(
            mixed("heat_capacity", by_mass, _TEMPERATURES_K)
        )
    for name, share in (("der_compressibility", h2), ("molar_mass", h2), ("lhv", by_mass)):
        if isinstance(gas.all_properties.get(name), FluidPropertyConstant):
            properties[name] = FluidPropertyConstant(mixed(name, share).item())
    return Fluid(f"{gas.name} with {100 * h2:.4g} % hydrogen", "gas", **properties)
