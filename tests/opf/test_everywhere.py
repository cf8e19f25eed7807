"""Controllable elements work wherever a case does."""

from functools import cache

import pandapower as pp
import pandas as pd
import pytest
from pandapipes.multinet.timeseries.run_time_series_multinet import run_timeseries

import ieng
from ieng.tasks.init import write_new_case
from tests.checks import surplus
from tests.gas_nets import chain
from tests.opf.nets import WIDE_Q, cost, feeder, opf_case
from tests.tasks.remote.operators import Operators

SCRIPT = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 2 90 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 50 -50 1 100 1 200 0; 2 0 0 50 -50 1 100 1 200 0];
mpc.branch = [1 2 0 0.01 0 60 0 0 0 0 1 -30 30];
mpc.gencost = [1 0 0 2 10 150 200 2050; 2 0 0 3 0.1 20 5 0];
"""


def power_net():
    net = feeder(km=3.0, price=40.0, max_p_mw=1.5, min_p_mw=0.0, controllable=True)
    pp.create_gen(net, 1, 0.0, min_p_mw=0.0, max_p_mw=2.0, controllable=True, **WIDE_Q)
    pp.create_poly_cost(net, 0, "gen", 90.0, cp2_eur_per_mw2=30.0)
    pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=4, controllable=True, profile="wind", **WIDE_Q)
    pp.create_load(net, 1, 0.0, min_p_mw=0.1, max_p_mw=0.5, controllable=True, **WIDE_Q)
    pp.create_poly_cost(net, 1, "load", -60.0)
    ranges = {"min_p_mw": -0.2, "max_p_mw": 0.2, "controllable": True, **WIDE_Q}
    pp.create_storage(net, 1, 0.0, 0.5, soc_percent=50.0, **ranges)
    return net


def joint(**keywords):
    gas = chain(p_bar=4.0, demand_mw=20.0)
    gas.pipe["inner_diameter_mm"] = 300.0
    keywords |= {
        "gas_price_per_mwh": 30.0,
        "max_h2_percent": 20.0,
        "load_percent": 5.0,
        "sgen_percent": 10.0,
    }
    case = opf_case(power_net(), gas=gas, keywords=keywords, wind=[1.0, 0.1, 0.0], load=[1, 1, 1.3])
    ieng.create_electrolyser(case, 1, 0, max_p_mw=0.5, efficiency_percent=70)
    ieng.create_fuel_cell(case, 1, 2, max_p_mw=0.3, efficiency_percent=55)
    return case


@cache
def solved(method="central", **keywords):
    return ieng.run(joint(**keywords), method)


def test_a_matpower_file_alone_is_a_case_that_can_be_saved(tmp_path):
    (tmp_path / "two.m").write_text(SCRIPT)
    result = ieng.run(ieng.load_case(tmp_path / "two.m"))
    assert cost(result) == pytest.approx((50 + 600) + (5 + 600 + 90), rel=1e-4)
    assert result.res_bus["lam_p"].iloc[0].tolist() == pytest.approx([10, 26], rel=1e-3)
    result.save(tmp_path / "result")
    again = ieng.load_result(tmp_path / "result")
    pd.testing.assert_frame_equal(again.res_bus, result.res_bus)
    assert ieng.validate(again.case, tmp_path / "result").cost == result.validation.cost
    page = (tmp_path / "result" / "report.html").read_text("utf-8")
    assert "line 0" in page.partition("Eased by")[2][:500]


def test_init_takes_the_costs_of_a_net(tmp_path):
    (tmp_path / "two.m").write_text(SCRIPT)
    case = ieng.load_case(write_new_case(tmp_path / "case", tmp_path / "two.m"))
    assert case.settings.power.use_opf_data
    assert case.settings.power.import_price_per_mwh is None
    assert list(case.profiles) == ["load"]


@pytest.mark.slow
def test_gens_and_loads_adapt_to_the_outcome_and_are_written_back():
    result = solved()
    assert result.validation.passed
    assert result.summary["agreement"]
    forecast, worst = result.schedule, result.scenarios["worst"].schedule
    assert worst["gen.0.p_mw"].iloc[2] - forecast["gen.0.p_mw"].iloc[2] == pytest.approx(
        0.13, abs=0.02
    )
    assert forecast["load.1.p_mw"].iloc[[0, 2]].tolist() == pytest.approx([0.5, 0.1], abs=1e-3)
    multinet = result.to_multinet()
    run_timeseries(multinet, range(3), verbose=False, numba=False)
    replayed = multinet.nets["power"].output_writer.iat[0, 0].output["res_bus.vm_pu"]
    assert replayed.to_numpy() == pytest.approx(result.res_bus["vm_pu"].to_numpy(), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["sure_gain", "expected_gain"])
def test_every_criterion_takes_them(criterion):
    result = solved(criterion=criterion, **({"scenarios": 3} if "exp" in criterion else {}))
    assert result.validation.passed
    assert min(result.summary["least_gain"].values()) > 0


@pytest.mark.slow
def test_two_processes_reach_the_central_deal_and_keep_their_own_prices(tmp_path):
    halves = dict(zip(("power", "gas"), ieng.split_case(joint()), strict=True))
    options = {party: {"case": half, "deterministic": False} for party, half in halves.items()}
    power, gas = Operators(tmp_path).run(**options)
    total = power.summary["gain"]["power"] + gas.summary["gain"]["gas"]
    assert total == pytest.approx(surplus(solved()), rel=0.005)
    assert {name.split(".")[2] for name in gas.marginal} == {"lam_h2"}
    assert "bus.1.lam_p" in power.marginal


@pytest.mark.slow
def test_a_simulation_a_comparison_and_a_study_take_them(tmp_path):
    result = solved()
    simulation = ieng.simulate(result.case, result, result.case.profiles)
    assert simulation.passed
    operated = simulation.costs.loc[("actual", "plan"), "power_cost"]
    assert operated == pytest.approx(result.summary["forecast_cost"]["power"], abs=0.5)
    times = pd.date_range("2025-05-01", periods=3, freq="8h")
    day = result.case.replace(profiles=result.case.profiles.set_axis(times))
    days = ieng.study(day, tmp_path, deterministic=True, workers=1).days
    assert days["curtailment_mwh"].iloc[0] > 0
    assert ieng.compare(result.case).passed
