"""The optimiser ends at an optimum on a healthy net, and says what is wrong with another."""

import copy
from contextlib import suppress

import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import ieng
from tests.empty_net import empty_power_net
from tests.opf.random_feeders import random_feeder
from tests.power_nets import feeder, power_case

RANGES = {"min_p_mw": 0.0, "max_p_mw": 2.0, "min_q_mvar": -2.0, "max_q_mvar": 2.0}


def cost_by_runopp(net):
    net = copy.deepcopy(net)
    pp.runopp(net, numba=False, init="pf")
    fed_mw = sum(net[f"res_{table}"].p_mw.sum() for table in ("ext_grid", "gen", "sgen"))
    return net.res_cost if len(net.poly_cost) + len(net.pwl_cost) else fed_mw


def cost_by_ieng(net):
    result = ieng.run(ieng.Case(net, use_opf_data=True))
    assert result.validation.passed
    return result.summary["cost"]["power"]


def priced_feeder():
    net = feeder()
    net.bus[["min_vm_pu", "max_vm_pu"]], net.load["controllable"] = (0.9, 1.1), False
    pp.create_poly_cost(net, 0, "ext_grid", 50.0)
    return net


@pytest.mark.parametrize(
    "seeds", [[17, 53], *(pytest.param(range(n, 200, 4), marks=pytest.mark.slow) for n in range(4))]
)
def test_feeders_with_a_free_slack_voltage_cost_what_they_do_in_runopp(seeds):
    compared = 0
    for seed in seeds:
        cost = cost_by_ieng(net := random_feeder(seed))
        with suppress(pp.OPFNotConverged):
            assert cost == pytest.approx(cost_by_runopp(net), rel=1e-3), seed
            compared += 1
    assert compared > 0.9 * len(seeds)


def test_a_start_beyond_what_the_lines_carry_does_not_change_the_optimum():
    net = priced_feeder()
    pp.create_gen(net, 3, 0.0, controllable=True, **RANGES | {"max_p_mw": 600.0})
    pp.create_poly_cost(net, 0, "gen", 40.0, cp2_eur_per_mw2=5.0)
    expected = cost_by_runopp(net)
    for net.gen["p_mw"] in (200.0, 600.0):
        assert cost_by_ieng(net) == pytest.approx(expected, rel=1e-3)


def scaled_gen(net):
    pp.create_gen(net, 3, 1.9, 0.999, scaling=0.5, controllable=False, **RANGES)


def coupled_gens(net):
    pp.create_switch(net, 3, bus := pp.create_bus(net, 20.0, min_vm_pu=0.9, max_vm_pu=1.1), "b")
    for at, vm_pu in ((3, 1.0), (bus, 1.0)):
        pp.create_poly_cost(
            net, pp.create_gen(net, at, 0.5, vm_pu, controllable=True, **RANGES), "gen", 45.0
        )


def zero_reactive_cost(net):
    pp.create_sgen(net, 3, 0.5, controllable=True, **RANGES)
    pp.create_poly_cost(net, 0, "sgen", 45.0, cq1_eur_per_mvar=0.0)


def rounded_slopes(net):
    net.poly_cost.drop(0, inplace=True)
    pp.create_pwl_cost(net, 0, "ext_grid", [[-10, 10, 50.0]])
    pp.create_sgen(net, 3, 0.5, controllable=True, **RANGES)
    pp.create_pwl_cost(net, 0, "sgen", [[0, 1, 40.001], [1, 2, 40.0]])


@pytest.mark.parametrize("change", [scaled_gen, coupled_gens, zero_reactive_cost, rounded_slopes])
def test_a_net_means_what_it_does_in_runopp(change, tmp_path):
    change(net := priced_feeder())
    expected = cost_by_runopp(net)
    assert cost_by_ieng(net) == pytest.approx(expected, rel=1e-3)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    saved = ieng.run(ieng.load_case(tmp_path / "net.xlsx"))
    assert saved.summary["cost"]["power"] == pytest.approx(expected, rel=1e-3)


def test_a_cost_that_falls_without_end_names_the_missing_limit():
    net = priced_feeder()
    pp.create_sgen(net, 0, 1.0, controllable=True, **RANGES | {"max_p_mw": float("nan")})
    pp.create_poly_cost(net, 0, "sgen", 30.0)
    with pytest.raises(ieng.InputError, match=r"sgen 0 a max_p_mw.*min_p_mw .* of the ext_grid"):
        cost_by_ieng(net)
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = -5.0, 5.0  # the second remedy works
    assert cost_by_ieng(net) == pytest.approx(8 * 30 - 5 * 50, abs=2)


@pytest.mark.parametrize("levels", [(1, 0), (0, 1)])
def test_tap_controllers_act_by_level_in_every_step(levels):
    net = empty_power_net()
    pp.create_buses(net, 3, [110.0, 20.0, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=0.955)
    for index, kind in enumerate(("25 MVA 110/20 kV", "0.4 MVA 20/0.4 kV")):
        pp.create_transformer(net, index, index + 1, kind)
        DiscreteTapControl(net, index, 0.985, 1.015, level=levels[index])
    pp.create_loads(net, [1, 2], [8.0, 0.15], [3.0, 0.0])
    factors = [0.4, 0.4, 1.5]
    result, expected = ieng.run(power_case(net, {"load": factors})), []
    for net.load["scaling"] in factors:
        pp.runpp(net, run_control=True, numba=False)
        expected.append(net.trafo.tap_pos.tolist())
    assert result.validation.passed and result.res_trafo.tap_pos.to_numpy().tolist() == expected
