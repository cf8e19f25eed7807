"""Prices by place, and the costs of limits, against finite differences and hand calculation."""

import pandapower as pp
import pytest

import ieng
from ieng.model.dispatch import PowerDispatch
from ieng.model.power.data import PowerData
from tests.devices.site import joint_case, power_net
from tests.opf.nets import feeder, opf_case

PRICES = [-40.0, 20.0, 150.0, 60.0]
STEP_MW = 2e-3


def congested(formulation, extra_mw=(0.0,) * 4, **limits):
    """A battery and a dear generator behind a line that is too weak for the peak."""
    net = feeder(load_mw=2.0, km=8.0, max_i_ka=0.08, price=None)
    pp.create_bus(net, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 1, 2, 6.0, 0.4, 0.12, 0.0, 0.2)
    pp.create_load(net, 2, 1.0, profile="extra")
    fixed_q = {"min_q_mvar": 0.0, "max_q_mvar": 0.0, "controllable": True}
    pp.create_storage(net, 2, 0.0, 4.0, soc_percent=50.0, min_p_mw=-1.5, max_p_mw=1.5, **fixed_q)
    pp.create_sgen(net, 2, 0.0, min_p_mw=0.0, max_p_mw=3.0, **fixed_q)
    pp.create_poly_cost(net, 0, "sgen", 120.0, cp2_eur_per_mw2=40.0)
    profiles = {"import_price": PRICES, "load": [0.3, 1.0, 1.2, 1.9], "extra": list(extra_mw)}
    return opf_case(net, formulation, keywords=limits, **profiles)


def optimum(case):
    data = PowerData.of(case)
    return PowerDispatch(data).solve(data.devices.no_trade(), data.forecast()).cost


@pytest.mark.parametrize("formulation", ["cones", "reduced"])
def test_lam_p_is_the_cost_of_more_load_at_negative_prices_too(formulation):
    result = ieng.run(congested(formulation))
    assert result.validation.passed
    lam_p = result.res_bus["lam_p"][2].tolist()
    assert lam_p[0] < PRICES[0]
    assert lam_p[3] > 2 * PRICES[3]
    for step, price in enumerate(lam_p):
        more, less = (
            optimum(congested(formulation, [sign * STEP_MW * (t == step) for t in range(4)]))
            for sign in (1, -1)
        )
        assert price == pytest.approx((more - less) / (2 * STEP_MW), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["cones", "reduced"])
@pytest.mark.parametrize(
    ("key", "value", "eased", "name"),
    [
        ("max_loading_percent", 100.0, 0.1, "line.0.mu_loading_percent"),
        ("min_vm_pu", 0.987, -2e-5, "bus.2.mu_min_vm_pu"),
    ],
)
def test_a_limits_cost_is_what_easing_it_saves(formulation, key, value, eased, name):
    result = ieng.run(congested(formulation, **{key: value}))
    easier, tighter = (optimum(congested(formulation, **{key: value + s * eased})) for s in (1, -1))
    total = result.marginal.filter(like=name.rpartition(".")[2]).to_numpy().sum()
    assert result.marginal[name].sum() > 0
    assert total == pytest.approx((tighter - easier) / abs(2 * eased), rel=0.01)


def blending(max_h2_percent=5.0):
    """Surplus wind beyond the blend limit, surplus within it, and dear power."""
    power = power_net(load_mw=1.0)
    pp.create_sgen(power, 1, 4.0, profile="wind")
    keywords = {"max_export_mw": 0.0, "max_h2_percent": max_h2_percent}
    case = joint_case([100.0] * 3, {"wind": [1.0, 0.3, 0.0]}, power, **keywords)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=2.0, efficiency_percent=70, wear_cost_per_mwh=7.0)
    return case


@pytest.mark.parametrize("method", ["central", pytest.param("admm", marks=pytest.mark.slow)])
def test_prices_are_those_of_the_joint_problem(method):
    result = ieng.run(blending(), method)
    assert result.res_bus["lam_p"][1].tolist() == pytest.approx([0, 0.7 * 30 - 7, 100], abs=0.15)
    assert result.res_junction["lam_h2"][0].tolist() == pytest.approx([10, 30, 30], abs=0.15)


@pytest.mark.slow
def test_hydrogen_is_worth_the_gas_that_it_replaces_while_the_electrolyser_is_off():
    case = ieng.load_case("wind-valley")
    result = ieng.run(case.replace(profiles=case.profiles.iloc[::8]), deterministic=True)
    off = result.schedule["electrolyser.station.p_mw"] == 0
    assert off.sum() > 4 and not any(
        each.quantity == "h2_percent" for each in result.validation.binding
    )
    gas_price = case.settings.gas.price_per_mwh
    assert result.res_junction["lam_h2"][0][off].to_numpy() == pytest.approx(gas_price, rel=0.01)


@pytest.mark.slow
def test_the_blend_limits_cost_is_what_easing_it_saves():
    results = [ieng.run(blending(percent)) for percent in (4.9, 5.0, 5.1)]
    tighter, _, easier = (sum(each.summary["cost"].values()) for each in results)
    saving = results[1].marginal["junction.0.mu_h2_percent"].sum()
    assert saving == pytest.approx((tighter - easier) / 0.2, rel=0.01)
