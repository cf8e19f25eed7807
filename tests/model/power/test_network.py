"""The optimiser on awkward power nets, judged by plain runpp."""

import pandapower as pp
import pandapower.networks
import pytest

import ieng
from tests.checks import assert_physical, changed
from tests.power_nets import add_battery, add_line, every_element, feeder, power_case


@pytest.mark.parametrize("slack_vm_pu", [0.98, 1.00, 1.02])
def test_a_loading_limit_is_met_exactly_at_any_slack_voltage(slack_vm_pu):
    net = feeder()
    net.ext_grid["vm_pu"] = slack_vm_pu
    net.line["max_loading_percent"] = [100.0, 100.0, 80.0]
    pp.create_sgen(net, 3, 15.0)
    result = ieng.run(power_case(net, steps=1))
    power, _ = result.to_nets(0)
    pp.runpp(power, numba=False)
    assert_physical(result)
    assert power.res_line.loading_percent[2] == pytest.approx(80, abs=0.01)


def test_an_empty_battery_waits_although_the_first_price_is_highest():
    net = feeder()
    add_battery(net, 3, soc_percent=0, efficiency_percent=90.0)
    case = power_case(
        net, {"price": [300, 20, 100]}, import_price_per_mwh="price", export_price_per_mwh=0
    )
    result = ieng.run(case)
    assert_physical(result)
    assert result.schedule["storage.0.p_mw"].to_list() == pytest.approx([0, 1, -0.81], abs=1e-4)


def test_a_battery_burns_no_energy_at_a_negative_price():
    net = feeder()
    add_battery(net, 3, soc_percent=100, efficiency_percent=80.0)
    result = ieng.run(power_case(net, steps=1, import_price_per_mwh=-50, export_price_per_mwh=-50))
    assert_physical(result)
    assert result.schedule["storage.0.p_mw"].to_list() == pytest.approx([0], abs=1e-5)


def test_a_battery_loses_energy_in_turns_where_that_pays():
    """It takes 1 MW and gives back 0.64 MW, twice."""
    net = feeder()
    add_battery(net, 1, soc_percent=0, max_e_mwh=0.8, efficiency_percent=80.0)
    result = ieng.run(power_case(net, steps=4, import_price_per_mwh=-50, export_price_per_mwh=-50))
    assert_physical(result)
    assert result.schedule["storage.0.p_mw"].to_list() == pytest.approx([1, -0.64] * 2, abs=1e-4)


@pytest.mark.parametrize("kind", ["const_i", "const_z"])
def test_a_battery_beside_a_voltage_dependent_load_replays_to_its_cost(kind):
    net = feeder()
    net.line["length_km"] = 12.0
    net.load[[f"{kind}_p_percent", f"{kind}_q_percent"]] = 100.0
    add_battery(net, 3)
    case = power_case(
        net, {"price": [20, 200]}, import_price_per_mwh="price", export_price_per_mwh=0
    )
    result = ieng.run(case)
    imported = []
    for step in range(2):
        power, _ = result.to_nets(step)
        pp.runpp(power, numba=False)
        imported.append(power.res_ext_grid.p_mw[0])
    assert_physical(result)
    assert result.schedule["storage.0.p_mw"].iloc[0] == pytest.approx(1, abs=1e-4)
    assert result.summary["cost"]["power"] == pytest.approx(20 * imported[0] + 200 * imported[1])


def test_a_loop_shares_its_flow_by_impedance_and_not_as_would_suit():
    """Without the loop's angle condition the cones would send more over the roomy line."""
    net = feeder()
    add_line(net, 0, 3, 2.0, x_ohm_per_km=0.4, max_i_ka=0.1)
    pp.create_sgen(net, 3, 15.0)
    result = ieng.run(power_case(net, steps=1))
    assert_physical(result)
    assert result.state["line.3.loading_percent"].iloc[0] == pytest.approx(100, abs=0.01)


def test_a_net_with_every_element_is_scheduled():
    net = every_element()
    profiles = {"load": [0.6, 1.0], "price": [50, 150]}
    result = ieng.run(
        power_case(net, profiles, import_price_per_mwh="price", max_loading_percent=300)
    )
    assert_physical(result)
    assert result.schedule["storage.7.p_mw"].iloc[0] > 0.1


def test_a_load_behind_an_open_switch_is_reported_and_is_no_saving():
    net = feeder()
    pp.create_switch(net, 2, 2, "l", closed=False)
    with pytest.raises(ieng.InfeasibleError, match=r"load 1.*\n.*\n.*not counted as saved"):
        ieng.run(power_case(net))


def test_cigre_mv_names_its_transformer_and_the_change_that_would_do():
    net = pandapower.networks.create_cigre_network_mv()
    case = power_case(net, steps=1, max_loading_percent=100)
    with pytest.raises(ieng.InfeasibleError) as caught:
        ieng.run(case)
    message = str(caught.value)
    assert "trafo 0" in message and "101.4" in message and "before any trade" in message
    assert "set max_loading_percent under [power] to 101.5" in message
    assert_physical(ieng.run(changed(case, "power", max_loading_percent=101.5)))


def test_a_load_that_no_power_flow_can_carry_is_called_infeasible():
    with pytest.raises(ieng.InfeasibleError, match="cannot carry"):
        ieng.run(power_case(feeder(), {"load": [1.0, 100.0]}))
