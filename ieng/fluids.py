"""A gas net's fluid and friction. A normal cubic metre is at 0 °C and 1.01325 bar."""

import numpy as np
from pandapipes import pandapipesNet
from pandapipes.constants import NORMAL_PRESSURE, NORMAL_TEMPERATURE
from pandapipes.properties.fluids import Fluid, FluidPropertyInterExtra

MJ_PER_KWH = 3.6  # so MW = kg/s x kWh/kg x 3.6

_LIBRARY_GASES = ("hgas", "lgas", "hydrogen", "methane", "biomethane_pure", "biomethane_treated")
_LIBRARY_BAR = 1.0
_FRICTION_CLASSES = {
    "Nikuradse": "nikuradse",
    "Colebrook": "colebrook",
    "SwameeJain": "swamee-jain",
}


def pipeflow_density(fluid: Fluid) -> float:
    """In kg/m3, as pipeflow takes it for a normal cubic metre."""
    return np.asarray(fluid.get_density(NORMAL_TEMPERATURE)).item()


def normal_density(fluid: Fluid) -> float:
    """In kg/m3. pandapipes' library tabulates its gases at 1 bar, and is corrected for that."""
    is_table = isinstance(fluid.all_properties["density"], FluidPropertyInterExtra)
    is_library = is_table and fluid.name in _LIBRARY_GASES
    return pipeflow_density(fluid) * (NORMAL_PRESSURE / _LIBRARY_BAR if is_library else 1.0)


def heating_value(fluid: Fluid, stated_kwh_per_kg: float | None) -> float:
    """The higher one in kWh/kg: as stated, or else the fluid's own."""
    return stated_kwh_per_kg or np.asarray(fluid.get_property("hhv")).item()


def friction_model(net: pandapipesNet) -> str:
    """Its name, also where pandapipes 0.18 holds an object, or has saved one as its repr."""
    model = net.get("user_pf_options", {}).get("friction_model", "nikuradse")
    name = str(model).partition("(")[0]
    return _FRICTION_CLASSES.get(name, name)
