"""The dynamic replay against published values, hand calculations and pipeflow."""

import numpy as np
import pandapipes as pp
import pandas as pd
import pytest

import ieng
from ieng.grids.gas.layout import NIKURADSE_OFFSET
from ieng.replay.dynamic_gas import DynamicSolver
from ieng.replay.gas import replay_gas
from ieng.replay.gas_setpoints import GasSetpoints
from ieng.result.quantities import by_element
from tests.gas_nets import (
    HGAS_MJ_PER_KG,
    chain,
    gas_case,
    junctions,
    pipe,
    random_net,
    schedule_of,
    station_net,
)

H2_KWH_PER_M3 = 39.41 * pp.call_lib("hydrogen").get_density(273.15).item()
GAS_KWH_PER_M3 = 14.62197 * pp.call_lib("hgas").get_density(273.15).item()


def dynamic_case(net, minutes=60, **keys):
    case = gas_case(net, flow="dynamic", **keys)
    times = pd.date_range("2024-01-01", periods=len(case.times), freq=f"{minutes}min")
    return case.replace(profiles=case.profiles.set_axis(times))


def stack_mw(percent, demand_mw):
    """The set point, at an efficiency of a half, that makes this share of a steady flow."""
    hydrogen, gas = percent * H2_KWH_PER_M3, (100 - percent) * GAS_KWH_PER_M3
    return 2 * demand_mw * hydrogen / (hydrogen + gas)


def transit_h(net, length_km):
    """The mass in a row of pipes over the mass flow, from pipeflow's pressures."""
    pp.pipeflow(net)
    start, end = net.res_junction.p_bar.iloc[[0, -1]] + 1.01325
    mean_bar = 2 / 3 * (start + end - start * end / (start + end))
    density = net.fluid.get_density(273.15) * mean_bar / 1.01325 * 273.15 / 283.15
    mass_kg = density / net.fluid.get_compressibility(mean_bar) * np.pi * 0.05**2 * 1e3 * length_km
    return (mass_kg / net.sink.mdot_kg_per_s.sum() / 3600).item()


@pytest.mark.slow
def test_the_yamal_pipe_meets_its_published_outlet_pressures():
    """GasTranSim.jl's case, in steps of two minutes."""
    gas_constant = 8314.46 / (0.6 * 28.9626)
    density = 101325 / (gas_constant * 273.15)
    fluid = pp.create_constant_fluid(
        "ideal",
        "gas",
        density=density,
        viscosity=1e-9,
        compressibility=1.0,
        der_compressibility=0.0,
        hhv=14.0,
    )
    net = pp.create_empty_network(fluid=fluid)
    pp.create_junctions(net, 2, pn_bar=80.0, tfluid_k=285.11)
    pp.create_ext_grid(net, 0, p_bar=84 - 1.01325, t_k=285.11)
    k_mm = 1422 * 10 ** ((NIKURADSE_OFFSET - 0.03**-0.5) / 2)
    pp.create_pipe_from_parameters(net, 0, 1, 122.0, 1422.0, k_mm=k_mm)
    pp.create_sink(net, 1, 1.0)
    middles = (np.arange(720) + 0.5) / 30
    case = dynamic_case(net, 2, sink=np.interp(middles, [6, 7, 15, 16], [400, 600, 600, 400]))
    outlet = replay_gas(case, schedule_of(case)).state["junction.1.p_bar"] + 1.01325
    hours = [6.0, 7.2, 8.0, 9.6, 14.8, 16.0, 18.0, 24.0]
    published = [69.491, 59.979, 55.125, 49.968, 45.708, 55.190, 66.179, 69.463]

    assert np.interp(hours, middles, outlet) == pytest.approx(published, abs=0.2)


@pytest.mark.parametrize(
    ("pipes", "blur_minutes"), [(1, 2), pytest.param(40, 2, marks=pytest.mark.slow)]
)
def test_a_front_arrives_after_the_pipes_mass_over_the_flow_and_stays_sharp(pipes, blur_minutes):
    net = chain(pipes + 1, demand_mw=0.5)
    net.pipe["length_km"] = 7.0 / pipes
    by_hand_h = transit_h(net, 7.0)
    case = dynamic_case(net, 1, sink=[1.0] * 170, electrolysers=[0])
    state = replay_gas(case, schedule_of(case, e0=stack_mw(5, 0.5))).state
    percent = state[f"junction.{pipes}.h2_percent"].to_numpy()
    early, half, late = ((percent < 5 * part).sum() for part in (0.02, 0.5, 0.98))

    assert half / 60 == pytest.approx(by_hand_h, rel=0.02)
    assert late - early <= blur_minutes
    assert state[f"junction.{pipes}.h2_arrival_h"].iloc[-1] == pytest.approx(early / 60, abs=0.02)
    assert state[f"junction.{pipes}.h2_change_percent"].max() == pytest.approx(5, rel=0.07)


@pytest.mark.parametrize(
    ("net", "junction"), [(chain(4, demand_mw=2.0), 0), (station_net(), 0), (station_net(), 2)]
)
def test_constant_inputs_settle_on_the_steady_state(net, junction):
    """pipeflow is the judge of a blend that enters at the gate, and the mixing solver otherwise."""
    keys = {"sink": [0.6] + [1.0] * 9, "electrolysers": [junction]}
    dynamic, steady = (
        replay_gas(case, schedule_of(case, e0=0.1)).state.iloc[-1]
        for case in (dynamic_case(net, **keys), gas_case(net, **keys))
    )
    assert steady.pop("gas.network.by_pipeflow") == (junction == 0)
    assert dynamic[steady.index].to_numpy() == pytest.approx(steady, rel=2e-4, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_hydrogen_and_natural_gas_are_conserved_in_meshed_nets(seed):
    net, rng = random_net(seed), np.random.default_rng(seed)
    at = rng.choice(net.junction.index, 3, replace=False).tolist()
    case = dynamic_case(
        net, 30, sink=rng.uniform(0, 1.5, 5), electrolysers=at[:2], fuel_cells=at[2:]
    )
    e0, e1, f0 = rng.uniform(-0.1, 0.2, (3, 5)).clip(min=0)
    setpoints = GasSetpoints(case, schedule_of(case, e0=e0, e1=e1, f0=f0))
    solver = DynamicSolver(setpoints.grid, 0.5, setpoints.injections(0), 0.03)

    def held_mwh():
        hydrogen = solver.contents.hydrogen_mwh
        return np.array([hydrogen, solver.contents.parcels.linepack_mwh.sum() - hydrogen])

    expected_mwh = held_mwh()
    for step in range(5):
        given = setpoints.injections(step)
        for part in solver.step(given):
            gate_mw, share = part.flows.gate_mw, part.shares.mean(axis=0)
            left_mw = given.demand_mw - gate_mw.clip(max=0)
            fed_mw = np.array([given.hydrogen_mw.sum(), gate_mw.clip(min=0).sum()])
            expected_mwh += (fed_mw - [left_mw @ share, left_mw @ (1 - share)]) / 12

    assert held_mwh() == pytest.approx(expected_mwh, rel=1e-8)


def test_a_reversed_flow_brings_the_hydrogen_back():
    """A plug goes part of the way to the far gate, until a fuel cell draws it back."""
    net = junctions(3)
    pipe(net, 0, 1, length_km=0.5, diameter_mm=50.0)
    pipe(net, 1, 2, length_km=2.5, diameter_mm=200.0)
    pp.create_ext_grid(net, 2, p_bar=0.99, t_k=283.15)
    case = dynamic_case(net, sink=[1.0] * 5, electrolysers=[1], fuel_cells=[1], max_export_mw=9.0)
    schedule = schedule_of(case, e0=[0.02, 0, 0, 0, 0], f0=[0, 0, 1.0, 1.0, 1.0])
    state = replay_gas(case, schedule).state
    percent = by_element(state, "junction", "max_h2_percent")
    assert np.sign(state["pipe.1.mdot_kg_per_s"]).tolist() == [1, 1, -1, -1, -1]
    assert percent[2].max() < 1e-3
    assert percent[1].iloc[2] > percent[1].iloc[0] / 4
    assert state["gas.network.hydrogen_mwh"].to_numpy()[[0, 1, 4]] == pytest.approx(
        [0.01, 0.01, 0], abs=1e-7
    )


def test_two_blends_that_meet_fail_only_the_dynamic_replay():
    net = chain(3, demand_mw=0.3)
    net.pipe["length_km"] = [2.0, 0.1]
    keys = {"sink": [1.0] * 3, "electrolysers": [0, 1], "max_h2_percent": 10.0}
    nine = stack_mw(9, 0.3)
    steady, dynamic = (
        ieng.validate(case, schedule_of(case, e0=[nine, 0, 0], e1=[0, nine, 0]))
        for case in (gas_case(net, **keys), dynamic_case(net, **keys))
    )
    assert steady.passed
    assert {(each.element, each.quantity) for each in dynamic.violations if each.step == 1} == {
        ("junction 1", "h2_percent"),
        ("junction 2", "h2_percent"),
    }
    assert 17 < dynamic.state["junction.1.max_h2_percent"].max() < 19


def test_gas_is_paid_for_at_the_gate_and_linepack_at_the_last_price():
    case = dynamic_case(chain(4, demand_mw=3.0), sink=[0.2, 1.0, 0.5], price_per_mwh="sink")
    verdict = replay_gas(case, schedule_of(case))
    bought_mwh, price = verdict.state["gas_ext_grid.0.p_mw"], case.profiles["sink"]
    gained_mwh = bought_mwh.sum() - 3.0 * price.sum()
    assert gained_mwh == pytest.approx(verdict.state["gas.network.linepack_mwh"].diff().sum())
    assert gained_mwh < -1e-3
    assert verdict.cost["gas"] == pytest.approx(bought_mwh @ price - 0.5 * gained_mwh)


def test_linepack_bridges_a_peak_until_it_runs_out():
    net = junctions(2, p_bar=10.0)
    pipe(net, 0, 1, length_km=60.0, diameter_mm=200.0)
    pp.create_sink(net, 1, 110 / HGAS_MJ_PER_KG)
    case = dynamic_case(net, 15, sink=[0.1] + [1.0] * 9)
    found = replay_gas(case, schedule_of(case)).violations
    unsolved = [each.step for each in found if each.quantity == "converged"]
    with pytest.raises(pp.pf.pipeflow_setup.PipeflowNotConverged):
        pp.pipeflow(net)
    assert 2 < unsolved[0] < 9
    assert unsolved == list(range(unsolved[0], 10))
