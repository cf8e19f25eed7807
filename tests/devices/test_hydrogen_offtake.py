import pytest

import ieng
from tests.checks import assert_physical, surplus
from tests.devices.site import joint_case


def station_case(junction=0, **keywords):
    """Hydrogen costs 80 in the first step and 400 in the second, and replaces gas at 30."""
    case = joint_case([40.0, 200.0], {"wanted": [0.2, 0.25]}, **keywords)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=50, name="stack")
    ieng.create_hydrogen_offtake(case, junction, max_p_mw="wanted", price_per_mwh=180, name="cars")
    return case


@pytest.mark.parametrize("method", ["central", "admm"])
@pytest.mark.parametrize(("tank_mwh", "sold"), [(0.0, [0.2, 0]), (2.0, [0.2, 0.25])])
def test_it_sells_what_can_be_made_or_kept_for_less(method, tank_mwh, sold):
    case = station_case(max_h2_percent=0.0)
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=tank_mwh)
    result = ieng.run(case, method)
    assert_physical(result)
    assert result.res_hydrogen_offtake["p_mw", "cars"].tolist() == pytest.approx(sold, abs=1e-3)
    assert surplus(result) == pytest.approx(100 * sum(sold), abs=0.1)
    assert result.res_junction["h2_percent"].max(axis=None) < 1e-3


def test_it_cannot_take_hydrogen_from_the_pipes():
    schedule = ieng.run(station_case()).schedule
    schedule["hydrogen_offtake.cars.p_mw"] = 0.2
    (found,) = ieng.validate(station_case(), schedule).violations
    assert (found.quantity, found.step, found.value) == ("hydrogen_mw", 1, pytest.approx(-0.2))


def test_it_needs_an_electrolyser_at_its_junction():
    with pytest.raises(ieng.InputError, match="'cars' is at junction 1, where no electrolyser"):
        ieng.run(station_case(junction=1))
