import pandapipes as pp
import pytest

import ieng
from ieng.grids.gas.convert import gas_grid
from tests.gas_nets import chain, gas_case
from tests.model.gas.test_cones import trade_case


def floors(net):
    return gas_grid(gas_case(net, min_p_bar=None)).p_limits["min_p_bar"].tolist()


@pytest.mark.parametrize(("supply", "floor"), [(4.0, 2.0), (0.022, 0.017), (0.01, 0.009)])
def test_the_floor_follows_from_the_supply(supply, floor):
    assert floors(chain(p_bar=supply)) == pytest.approx([floor] * 3)


def test_a_regulator_starts_a_zone_and_a_junction_may_state_its_own_floor():
    net = chain(p_bar=4.0)
    low = pp.create_junction(net, 0.1, 283.15)
    pp.create_pressure_control(net, 2, low, low, 0.1)
    net.junction["min_p_bar"] = [None, 3.0, None, None]
    assert floors(net) == pytest.approx([2.0, 3.0, 2.0, 0.05])


def test_a_deal_leaves_the_customers_half_the_supply_pressure():
    result = ieng.run(trade_case(chain(p_bar=1.0, demand_mw=5.0), offtake=2))
    assert result.validation.passed
    assert result.res_junction.p_bar.min(axis=None) == pytest.approx(0.5, abs=1e-3)
    assert any("min_p_bar is taken as 0.5 bar" in each for each in result.summary["notices"])


@pytest.mark.parametrize("flow", ["steady", "auto", "dynamic"])
def test_a_net_that_has_less_without_trade_runs_and_loses_no_more(flow):
    case = trade_case(chain(p_bar=1.0, demand_mw=7.5), offtake=2, flow=flow)
    result = ieng.run(case)
    alone_bar = result.standalone.state["junction.2.p_bar"].min()
    assert result.validation.passed and alone_bar < 0.5
    assert result.state["junction.2.p_bar"].min() == pytest.approx(alone_bar, abs=1e-3)
    (found,) = {each.element for each in ieng.validate(case, result.schedule + 0.01).violations}
    assert found == "junction 2"


def test_a_net_that_leaves_an_appliance_too_little_is_asked_for_its_own_floor():
    with pytest.raises(ieng.InfeasibleError, match="set min_p_bar under"):
        ieng.run(trade_case(chain(p_bar=0.022, demand_mw=0.8), offtake=2))
