import numpy as np
import pytest
from pandapipes.properties.fluids import call_lib, create_constant_fluid
from pandapipes.properties.properties_toolbox import calculate_mixture_viscosity

from ieng.grids.gas.blend import Blend

HGAS = Blend.of(call_lib("hgas"))


@pytest.mark.parametrize(
    ("h2", "density", "relative_density", "hhv", "wobbe"),
    [(0.0, 0.71746, 0.55485, 11.063, 14.853), (1.0, 0.08988, 0.06951, 3.540, 13.427)],
)
def test_pure_gases_have_their_published_properties(h2, density, relative_density, hhv, wobbe):
    """By CoolProp, at 0 degrees Celsius and 101.325 kPa, with combustion at 25 degrees."""
    blend = Blend.of(call_lib("methane"))
    assert blend.normal_density(h2) == pytest.approx(density, rel=2e-3)
    assert blend.relative_density(h2) == pytest.approx(relative_density, rel=2e-3)
    assert blend.hhv_kwh_per_m3(h2) == pytest.approx(hhv, rel=3e-3)
    assert blend.wobbe_kwh_per_m3(h2) == pytest.approx(wobbe, rel=3e-3)


def test_a_fifth_of_hydrogen_by_hand():
    """pandapipes tabulates densities at 1 bar, and a normal cubic metre is at 1.01325 bar."""
    gas_kg, hydrogen_kg = 0.8 * 0.73294 * 1.01325, 0.2 * 0.08871 * 1.01325
    gas, hydrogen, density = gas_kg * 14.62197, hydrogen_kg * 39.41, gas_kg + hydrogen_kg
    assert HGAS.normal_density(0.2) == pytest.approx(density, rel=1e-4)
    assert HGAS.hhv_kwh_per_m3(0.2) == pytest.approx(gas + hydrogen, rel=1e-4)
    assert HGAS.hhv_kwh_per_kg(0.2) == pytest.approx((gas + hydrogen) / density, rel=1e-4)
    assert HGAS.wobbe_kwh_per_m3(0.2) == pytest.approx(13.66, abs=0.01)
    assert HGAS.energy_share(0.2) == pytest.approx(0.0754, abs=1e-4)
    assert HGAS.mass_share(0.2) == pytest.approx(0.0294, abs=1e-4)
    assert HGAS.compressibility(0.2, 50.0) == pytest.approx(0.8 * 0.89 + 0.2 * 1.03, abs=1e-3)


def test_energy_and_volume_shares_are_inverses():
    h2 = np.linspace(0, 1, 11)
    assert HGAS.volume_share(HGAS.energy_share(h2)) == pytest.approx(h2)


def test_viscosity_follows_pandapipes_own_mixing_rule():
    fluids = [call_lib("hgas"), call_lib("hydrogen")]
    expected = calculate_mixture_viscosity(
        np.array([fluid.get_viscosity(283.15) for fluid in fluids]),
        np.array([0.7, 0.3]),
        np.array([fluid.get_molar_mass().item() for fluid in fluids]),
    )
    assert HGAS.viscosity(0.3, 283.15) == pytest.approx(expected, rel=1e-3)


def test_constant_fluids_take_arrays_of_any_shape():
    fluid = create_constant_fluid("plain", "gas", density=0.8, viscosity=1e-5, compressibility=0.9)
    blend = Blend.of(fluid, 12.0)
    assert blend.viscosity(np.zeros((2, 3)), np.full((2, 3), 280.0)) == pytest.approx(1e-5)
    assert blend.compressibility(0.0, np.ones((4, 2))).shape == (4, 2)
    assert blend.hhv_kwh_per_m3(0.0) == pytest.approx(9.6)
