import pytest

import ieng
from tests.checks import assert_physical, surplus
from tests.devices.site import joint_case

UNIT = {"max_p_mw": 1.0, "efficiency_percent": 40, "heat_efficiency_percent": 50, "name": "unit"}


def chp_case(**keys):
    """A MWh takes 2.5 of gas for 75, wears 5, and gives 1.25 of heat for 25: it costs 55."""
    case = joint_case([50.0, 60.0, 100.0], {"demand": [2.0, 2.0, 0.5], "odd": [1.0, -1.0, 1.0]})
    ieng.create_chp(case, 1, 1, **UNIT | {"heat_price_per_mwh": 20, "wear_cost_per_mwh": 5} | keys)
    return case


@pytest.mark.parametrize("method", ["central", "admm"])
@pytest.mark.parametrize(
    ("most_heat", "p_mw", "saved"), [(None, [0, 1, 1], 50), ("demand", [0, 1, 0.4], 23)]
)
def test_it_runs_where_power_and_heat_pay_for_the_gas(method, most_heat, p_mw, saved):
    result = ieng.run(chp_case(max_heat_mw=most_heat), method)
    assert_physical(result)
    assert result.res_chp["p_mw", "unit"].tolist() == pytest.approx(p_mw, abs=2e-3)
    assert result.res_chp["heat_mw", "unit"].sum() == pytest.approx(1.25 * sum(p_mw), abs=3e-3)
    assert surplus(result) == pytest.approx(saved, abs=0.05)
    assert "MWh of gas for CHP units" in str(result)


def test_more_heat_than_can_be_taken_fails():
    free = ieng.run(chp_case())
    (found,) = ieng.validate(chp_case(max_heat_mw="demand"), free.schedule).violations
    assert (found.quantity, found.step, found.value, found.limit) == ("heat_mw", 2, 1.25, 0.5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"heat_efficiency_percent": 65}, "add up to more than 100"),
        ({"heat_price_per_mwh": None}, "chp 'unit' has no heat_price_per_mwh"),
        ({"heat_price_per_mwh": "warmth"}, "chp.unit.heat_price_per_mwh names 'warmth'"),
        ({"max_heat_mw": "odd"}, "the limit 'odd' .* is negative at 2025-05-01 01:00"),
    ],
)
def test_a_wrong_key_is_named(keys, words):
    with pytest.raises(ieng.InputError, match=words):
        ieng.run(chp_case(**keys))
