"""The split of the surplus, the prices that carry it, and the ways in which talks end."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import ieng
from ieng.bargaining.messages import PaymentOffer
from ieng.bargaining.payment import bargain_payment, gain_near, nash_payment
from tests.checks import assert_physical, changed, surplus
from tests.small import small_case
from tests.tasks.simulate.cases import fuel_cell_case


def payment_by_admm(power_saving, gas_saving, weight, least_surplus=1e-6):
    def gas_operator(proposal):
        gain = gain_near(gas_saving + proposal.target, 1 - weight, proposal.penalty)
        return PaymentOffer(payment_to_gas=gain - gas_saving)

    return bargain_payment(power_saving, weight, gas_operator, least_surplus)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.floats(-2, 6), st.floats(-20, 20), st.floats(0.05, 0.95))
def test_both_methods_maximise_the_nash_product_at_any_scale(exponent, skew, weight):
    total = 10**exponent
    power_saving, gas_saving = total * skew, total * (1 - skew)
    best = minimize_scalar(
        lambda gain: -weight * np.log(gain) - (1 - weight) * np.log(1 - gain), bounds=(0, 1)
    )
    expected = pytest.approx(power_saving - best.x * total, abs=1e-4 * total)
    assert nash_payment(power_saving, gas_saving, weight) == expected
    assert payment_by_admm(power_saving, gas_saving, weight) == expected


@pytest.mark.parametrize("gas_saving", [-100.0, -100.5, -1e5])
def test_admm_finds_no_payment_without_a_surplus(gas_saving):
    assert payment_by_admm(100.0, gas_saving, 0.5, least_surplus=0.01) is None


@pytest.mark.parametrize("method", ["central", "admm"])
def test_a_deal_by_hand(method):
    """2 MWh are made for 40 instead of bought for 100, from 4 MWh of gas at 20."""
    result = ieng.run(fuel_cell_case(power_weight=0.25), method, deterministic=True)
    assert result.summary["gain"] == pytest.approx({"power": 30, "gas": 90}, abs=0.05)
    assert result.summary["payment_to_gas"] == pytest.approx(80 + 90, abs=0.1)
    assert result.prices["gas_price_per_mwh"].to_list() == pytest.approx([42.5] * 2, abs=0.05)


def test_a_robust_deal_by_hand():
    """The load may fall to 0.8 MW with nowhere for a surplus to go, or rise to 1.2 MW."""
    summary = ieng.run(fuel_cell_case()).summary
    assert summary["standalone_cost"]["power"] == pytest.approx(240, abs=0.01)
    assert summary["gain"] == pytest.approx({"power": 48, "gas": 48}, abs=0.05)


@pytest.mark.parametrize("highest", [None, 35.0])
def test_prices_and_side_payment_add_up_to_the_payment(highest):
    case = changed(small_case(), "bargaining", max_price_per_mwh=highest)
    result = ieng.run(case, deterministic=True)
    summary, prices, schedule = result.summary, result.prices, result.schedule
    carried = prices["gas_price_per_mwh"] @ schedule["fuel_cell.fc.p_mw"] / 0.55
    carried -= prices["power_price_per_mwh"] @ schedule["electrolyser.el.p_mw"]
    assert carried + summary["side_payment_to_gas"] == pytest.approx(summary["payment_to_gas"])
    assert (summary["side_payment_to_gas"] != 0) == (highest is not None)
    assert prices.min(axis=None) >= 0 and prices.max(axis=None) <= (highest or np.inf)
    assert summary["gain"]["power"] == pytest.approx(summary["gain"]["gas"])


@pytest.mark.parametrize("method", ["central", "admm"])
def test_without_a_surplus_both_stand_alone(method):
    result = ieng.run(small_case(gas_price_per_mwh=200.0, max_h2_percent=0.0), method)
    assert_physical(result)
    assert not result.summary["agreement"] and surplus(result) == 0
    assert result.schedule.equals(result.standalone.schedule)
    assert "no deal" in str(result).lower()


@pytest.mark.parametrize("method", ["central", "admm"])
def test_a_tank_that_costs_more_than_the_trade_saves_ends_the_deal(method):
    case = small_case()
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=1.0, daily_cost=1e4)
    assert not ieng.run(case, method, deterministic=True).summary["agreement"]


@pytest.mark.parametrize("rounds", ["max_admm_rounds", "max_repair_rounds", "max_robust_rounds"])
def test_running_out_of_rounds_is_an_error_that_names_the_setting(rounds):
    case = changed(small_case(curtailment_cost_per_mwh=150.0), "solver", **{rounds: 1})
    with pytest.raises(ieng.NotConvergedError, match=f"ran out of rounds.*{rounds}"):
        ieng.run(case, "admm")
