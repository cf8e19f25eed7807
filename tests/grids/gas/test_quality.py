"""The limits on gas quality: where hydrogen reaches them, and that they are held and judged."""

import pytest

import ieng
from ieng.grids.gas.blend import h2_allowed
from ieng.grids.gas.convert import gas_grid
from ieng.tasks.check import overview
from tests.gas_nets import chain, gas_case, schedule_of
from tests.model.gas.test_cones import trade_case


@pytest.mark.parametrize(("floor", "percent"), [(0.555, 3.8), (0.55, 4.8), (0.45, 24.6)])
def test_a_density_floor_allows_the_share_of_a_hand_calculation(floor, percent):
    """The share is (0.5743 - floor) / (0.5743 - 0.0695)."""
    case = gas_case(chain(), min_relative_density=floor, max_relative_density=0.7)
    allowed = h2_allowed(gas_grid(case).blend, case.settings.gas)
    assert 100 * allowed["min_relative_density"] == pytest.approx(percent, abs=0.1)
    assert next(iter(allowed)) == ("min_relative_density" if percent < 20 else "max_h2_percent")
    assert "max_relative_density" not in allowed


def test_check_names_the_limit_that_binds_first_and_the_optimiser_holds_it():
    case = trade_case(chain(demand_mw=3.0), injection=1, min_relative_density=0.55)
    rows = dict(overview(case).sections["Gas"])
    assert rows["Binds first"].startswith("min_relative_density at 4.8")
    result = ieng.run(case)
    assert result.validation.passed
    assert result.res_junction.relative_density.min(axis=None) == pytest.approx(0.55, abs=1e-5)
    assert not ieng.validate(case, result.schedule * 1.02).passed


@pytest.mark.parametrize("quantity", ["relative_density", "wobbe_kwh_per_m3"])
def test_an_upper_limit_judges_the_natural_gas(quantity):
    case = gas_case(chain(), **{f"max_{quantity}": 0.5})
    found = ieng.validate(case, schedule_of(case)).violations
    assert [each.quantity for each in found] == 3 * [quantity]


def test_steady_pipes_take_no_initial_hydrogen():
    with pytest.raises(ieng.InputError, match="initial_h2_percent needs flow"):
        trade_case(chain(), initial_h2_percent=2.0)
