"""The optimiser on awkward gas nets, judged by the replay."""

import pandapipes as ps
import pandapipes.networks
import pandas as pd
import pytest

import ieng
from tests.checks import assert_physical
from tests.gas_nets import HGAS_MJ_PER_KG, chain, junctions, pipe, station_net
from tests.power_nets import feeder


def trade_case(gas, *, injection=None, offtake=None, sink=(1.0, 1.0), size_mw=2.0, **limits):
    """Power is free in the first step and dear in the second, so both devices want to run."""
    times = pd.date_range("2025-01-01", periods=2, freq="h")
    profiles = pd.DataFrame({"sink": sink, "import_price": [0.0, 300.0]}, times)
    limits = {"gas_price_per_mwh": 30.0, "max_h2_percent": 10.0, "flow": "steady"} | limits
    case = ieng.Case(feeder(), gas, profiles, **limits)
    if injection is not None:
        ieng.create_electrolyser(
            case, 1, injection, max_p_mw=size_mw, efficiency_percent=70, name="e"
        )
    if offtake is not None:
        ieng.create_fuel_cell(case, 3, offtake, max_p_mw=size_mw, efficiency_percent=50, name="f")
    return case


@pytest.mark.parametrize("method", ["central", "admm"])
def test_hydrogen_and_pressure_limits_bind_in_a_loop(method):
    gas = chain(4, demand_mw=3.0)
    pipe(gas, 3, 0, length_km=4.0, diameter_mm=70.0)
    result = ieng.run(trade_case(gas, injection=1, offtake=2, min_p_bar=0.8), method)
    assert_physical(result)
    assert result.res_junction.h2_percent.iloc[0].max() == pytest.approx(10, abs=0.05)
    assert result.res_junction.h2_percent.iloc[0][0] == pytest.approx(0, abs=1e-6)
    assert result.res_junction.p_bar.iloc[1].min() == pytest.approx(0.8, abs=1e-3)


def test_a_single_junction_takes_the_hydrogen_of_a_hand_calculation():
    """A tenth by volume, with pandapipes' densities and heating values."""
    gas = junctions(1)
    ps.create_sink(gas, 0, 10 / HGAS_MJ_PER_KG)
    result = ieng.run(trade_case(gas, injection=0))
    hydrogen = 39.41 * ps.call_lib("hydrogen").get_density(273.15)
    natural = 14.62197 * gas.fluid.get_density(273.15)
    assert_physical(result)
    assert 0.7 * result.schedule["electrolyser.e.p_mw"].iloc[0] == pytest.approx(
        10 * hydrogen / (hydrogen + 9 * natural), rel=3e-3
    )


def test_a_limit_on_the_wobbe_index_holds_back_hydrogen():
    free = ieng.run(trade_case(chain(demand_mw=3.0), injection=1))
    lowest = free.res_junction.wobbe_kwh_per_m3.iloc[0].mean()
    held = ieng.run(trade_case(chain(demand_mw=3.0), injection=1, min_wobbe_kwh_per_m3=lowest))
    assert_physical(held)
    assert held.res_junction.wobbe_kwh_per_m3.iloc[0].min() == pytest.approx(lowest, abs=1e-3)
    assert 1 < held.res_junction.h2_percent.iloc[0].max() < 9


def test_a_step_with_no_demand_solves_and_injects_no_hydrogen():
    case = trade_case(chain(demand_mw=3.0), injection=0, sink=(0.0, 1.0))
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=0.1, name="t")
    result = ieng.run(case)
    first = result.schedule.iloc[0]
    assert_physical(result)
    assert first["hydrogen_tank.t.p_mw"] == pytest.approx(0.05, abs=1e-4)
    assert 0.7 * first["electrolyser.e.p_mw"] == pytest.approx(0.05, abs=1e-4)


def test_a_fuel_cell_reverses_a_flow_between_two_gates():
    gas = chain(3, demand_mw=0.0)
    ps.create_ext_grid(gas, 2, p_bar=0.99, t_k=283.15)
    result = ieng.run(trade_case(gas, offtake=1, max_gas_export_mw=5.0))
    flow = result.res_pipe.mdot_kg_per_s[1]
    assert_physical(result)
    assert flow.iloc[0] > 0 > flow.iloc[1]


def test_stations_are_scheduled_through():
    result = ieng.run(trade_case(station_net(), injection=2, offtake=5, min_p_bar=1.0))
    assert_physical(result)
    assert result.res_junction.h2_percent.iloc[0].max() == pytest.approx(10, abs=0.05)


def test_the_model_runs_a_pump_in_a_loop_as_the_replay_does():
    """The pump drives gas round the loop, and the pressure at its inlet limits the fuel cell."""
    gas = chain(4, p_bar=3.0, demand_mw=0.1)
    gas.pipe["inner_diameter_mm"] = 50.0
    ps.create_pump(gas, 3, 1, "P1")
    result = ieng.run(trade_case(gas, offtake=2, size_mw=0.05, min_p_bar=1.135))
    fuel_cell_mw = result.schedule["fuel_cell.f.p_mw"].iloc[1]
    from_gate, in_loop, _ = result.res_pipe.mdot_kg_per_s.iloc[1]
    assert_physical(result)
    assert 0.01 < fuel_cell_mw < 0.04
    assert result.res_junction.p_bar[3].iloc[1] == pytest.approx(1.135, abs=1e-4)
    assert from_gate == pytest.approx((0.1 + fuel_cell_mw / 0.5) / HGAS_MJ_PER_KG, rel=1e-4)
    assert in_loop > 10 * from_gate


def test_hydrogen_stops_short_of_stalling_a_sloping_loop():
    """Buoyancy stops the flow that dilutes the hydrogen long before the blend reaches its limit."""
    gas = pandapipes.networks.gas_meshed_square()
    limits = {"hhv_kwh_per_kg": 12.5, "gas_price_per_mwh": 3000.0, "max_h2_percent": 30.0}
    result = ieng.run(trade_case(gas, injection=3, sink=(0.5, 1.0), size_mw=0.01, **limits))
    assert_physical(result)
    assert result.res_junction.h2_percent.iloc[0].max() < 5

    def with_more_hydrogen(factor):
        return ieng.validate(result.case, result.schedule.mul([factor, 1], axis="index"))

    assert with_more_hydrogen(1.05).passed
    assert with_more_hydrogen(1.3).state["junction.3.h2_percent"].iloc[0] > 90


def test_a_negative_pressure_is_infeasible_before_any_trade():
    gas = chain(2, p_bar=0.05, demand_mw=0.08 * HGAS_MJ_PER_KG)
    with pytest.raises(ieng.InfeasibleError, match=r"(?s)before any trade.*junction 1.*below zero"):
        ieng.run(trade_case(gas, offtake=1))
