"""The mixing solver against pipeflow, conservation laws and published flows."""

from dataclasses import replace

import numpy as np
import pandapipes as pp
import pandapipes.networks
import pandas as pd
import pytest
from pandapipes.pf import derivative_toolbox

from ieng.grids.gas.convert import gas_grid
from ieng.grids.gas.layout import FRICTION_MODELS
from ieng.replay.gas_setpoints import GasSetpoints, gas_net_at
from ieng.replay.mixing import Injections, friction_factor, solve_gas_flow
from tests.gas_nets import chain, gas_case, junctions, pipe, random_net, schedule_of, station_net
from validation.published_gas import compare_belgian, compare_blend

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::DeprecationWarning")

BUNDLED = (
    "gas_2eg_hnet gas_3parallel gas_meshed_delta gas_meshed_pumps gas_meshed_square "
    "gas_meshed_two_valves gas_one_pipe1 gas_one_pipe2 gas_strand_2pipes gas_strand_pump "
    "gas_tcross1 gas_tcross2 gas_versatility schutterwald_gas"
)


def solve(case, **p_mw):
    setpoints = GasSetpoints(case, schedule_of(case, **p_mw))
    return setpoints.grid, solve_gas_flow(setpoints.grid, setpoints.injections(0))


def error_bar(grid, flow, net):
    pp.pipeflow(net)
    ours = pd.Series({junction: flow.p_bar[node] for junction, node in grid.junction_node.items()})
    return (ours - net.res_junction.p_bar).abs().max(skipna=False)


@pytest.mark.parametrize("name", BUNDLED.split())
def test_bundled_nets_match_pipeflow(name, monkeypatch):
    if name == "gas_one_pipe1" and hasattr(derivative_toolbox, "colebrook_np"):
        # 0.16 ignores tolerance_colebrook and stops early: 0.15 mbar in this drop of 14 bar.
        colebrook = derivative_toolbox.colebrook_np
        monkeypatch.setattr(
            derivative_toolbox, "colebrook_np", lambda *given: colebrook(*given[:-1], 1e-12)
        )
    net = getattr(pandapipes.networks, name)()
    grid = gas_grid(gas_case(net, hhv_kwh_per_kg=13.0))
    demand, source = grid.nodes.demand_mw[:, 0], grid.nodes.source_mw[:, 0]
    for model in FRICTION_MODELS:
        pp.set_user_pf_options(
            net, friction_model=model, max_iter_hyd=100, use_numba=False, tolerance_colebrook=1e-12
        )
        flow = solve_gas_flow(
            replace(grid, friction_model=model), Injections(demand, source, 0 * demand)
        )
        assert error_bar(grid, flow, net) < 1e-5


def test_colebrooks_factor_solves_its_equation():
    reynolds, roughness = np.meshgrid(np.geomspace(20, 1e8, 40), [0, 1e-6, 1e-3, 0.05])
    root = np.sqrt(friction_factor("colebrook", reynolds, roughness))
    assert 1 / root == pytest.approx(-2 * np.log10(2.51 / (reynolds * root) + roughness / 3.71))


@pytest.mark.parametrize("seed", range(12))
def test_random_nets_match_pipeflow(seed):
    net = random_net(seed, friction_model=FRICTION_MODELS[seed % 3])
    pp.set_user_pf_options(net, max_iter_hyd=100)
    assert error_bar(*solve(gas_case(net)), net) < 1e-5


@pytest.mark.parametrize("seed", [*range(20, 29), "stations"])
def test_a_blend_made_at_the_gate_matches_pipeflow(seed):
    if seed == "stations":
        net = station_net()
    else:
        net = random_net(seed, friction_model=FRICTION_MODELS[seed % 3], gates=1)
    case = gas_case(net, electrolysers=net.ext_grid.junction, fuel_cells=net.junction.index[-1:])
    p_mw = {"e0": 0.2 * gas_grid(case).nodes.demand_mw.sum(), "f0": 0.05}
    grid, flow = solve(case, **p_mw)
    assert flow.h2.min() > 0.15
    assert np.ptp(flow.h2) < 1e-9
    assert error_bar(grid, flow, gas_net_at(case, schedule_of(case, **p_mw), 0)) < 1e-5


@pytest.mark.parametrize("table", ["press_control", "flow_control"])
def test_a_control_that_is_switched_off_matches_pipeflow(table):
    net = station_net()
    net[table]["control_active"] = False
    net.press_control["loss_coefficient"] = 40.0
    net.press_control["in_service"] = table == "press_control"
    pp.set_user_pf_options(net, max_iter_hyd=100)
    assert error_bar(*solve(gas_case(net)), net) < 1e-5


def test_reverse_flow_bypasses_a_compressor():
    net = junctions(3)
    pipe(net, 0, 1)
    pp.create_compressor(net, 2, 1, pressure_ratio=1.5)
    pp.create_sink(net, 2, 0.01)
    grid, flow = solve(gas_case(net))
    assert flow.p_bar[2] == pytest.approx(flow.p_bar[1])
    assert error_bar(grid, flow, net) < 1e-5


def test_a_pump_in_a_loop_runs_although_bypassing_it_would_also_balance():
    net = junctions(3, p_bar=3.0)
    pipe(net, 0, 1)
    pp.create_pump(net, 1, 2, "P1")
    pipe(net, 2, 0, diameter_mm=50.0)
    pp.create_sink(net, 1, 0.05)
    pp.set_user_pf_options(net, max_iter_hyd=100)
    grid, flow = solve(gas_case(net))
    assert flow.p_bar[2] > 3.1
    assert error_bar(grid, flow, net) < 1e-5


def test_each_pipe_carries_the_gas_of_its_own_inlet():
    case = gas_case(chain(3, demand_mw=4.0), electrolysers=[1])
    grid, flow = solve(case, e0=2.0)
    assert grid.blend.energy_share(flow.h2) == pytest.approx([0, 0.25, 0.25])

    upstream = chain(2, demand_mw=3.0)
    pp.pipeflow(upstream)
    middle_bar = upstream.res_junction.p_bar[1]
    rest = gas_case(chain(2, p_bar=middle_bar, demand_mw=4.0), electrolysers=[0])
    downstream = gas_net_at(rest, schedule_of(rest, e0=2.0), 0)
    pp.pipeflow(downstream)
    assert flow.p_bar[1:] == pytest.approx(downstream.res_junction.p_bar.to_numpy(), abs=1e-5)


@pytest.mark.parametrize("seed", [2, 5, 9, 11, 17, 23, 39, 118])
def test_hydrogen_and_mass_are_conserved_even_where_buoyancy_rules(seed):
    grid = gas_grid(gas_case(random_net(seed, friction_model=FRICTION_MODELS[seed % 3])))
    rng, blend, edges = np.random.default_rng(seed), grid.blend, grid.edges
    for load, share in [(1, 0.05), (0.1, 0.1), (0.01, 0.3), (1, 1.5)]:
        demand = load * grid.nodes.demand_mw[:, 0]
        hydrogen = np.zeros_like(demand)
        hydrogen[rng.choice(list(grid.junction_node.values()), 2)] = share * demand.sum() / 2
        flow = solve_gas_flow(grid, Injections(demand, 0 * demand, hydrogen))
        taken = demand + np.maximum(-flow.gate_mw, 0)
        assert taken @ blend.energy_share(flow.h2) == pytest.approx(hydrogen.sum(), abs=1e-6)

        gained = np.zeros_like(demand)
        np.add.at(gained, edges.to_node, flow.mdot_kg_per_s)
        np.add.at(gained, edges.from_node, -flow.mdot_kg_per_s)
        fed = np.maximum(flow.gate_mw, 0) / blend.hhv_kwh_per_kg(0) + hydrogen / 39.41
        assert gained + fed / 3.6 == pytest.approx(
            taken / blend.hhv_kwh_per_kg(flow.h2) / 3.6, abs=1e-8
        )


def test_a_dead_end_holds_the_gas_of_its_main():
    net = chain(3)
    net.sink["junction"] = 1
    grid, flow = solve(gas_case(net, electrolysers=[1]), e0=0.2)
    assert grid.blend.energy_share(flow.h2) == pytest.approx([0, 0.1, 0.1])
    assert flow.throughput_mw == pytest.approx([0.9, 1, 0])


def test_a_flow_that_no_pressure_can_drive_has_no_solution():
    assert solve(gas_case(chain(2, p_bar=0.05, demand_mw=50.0)))[1] is None


def test_the_published_belgian_pressures():
    """De Wolf and Smeers, Management Science 46(11), 2000, as public repositories give it."""
    nodes = pd.DataFrame(
        [
            (1, 55.8229, 0, 10.911288), (2, 55.7935, 0, 8.4), (3, 55.6551, 3.918, 0),
            (4, 54.1081, 0, 0), (5, 53.0275, 0, 2.814712), (6, 52.2771, 4.034, 0),
            (7, 52.3726, 5.256, 0), (8, 59.852, 0, 22.012), (9, 59.4072, 0, 0),
            (10, 57.5939, 6.365, 0), (11, 56.4185, 0, 0), (12, 54.515, 2.12, 0),
            (13, 53.1879, 0, 1.2), (14, 52.9823, 0, 0.96), (15, 51.653, 6.848, 0),
            (16, 50.0, 15.616, 0), (17, 55.6233, 0, 0), (18, 63.0, 0, 0),
            (19, 35.7445, 0.222, 0), (20, 33.8422, 1.919, 0),
        ],
        columns=["node", "p_ref_bar", "demand_mm3d", "supply_ref_mm3d"],
    )  # fmt: skip
    arcs = pd.DataFrame(
        [
            (1, 2, 890, 4), (1, 2, 890, 4), (2, 3, 890, 6), (2, 3, 890, 6), (3, 4, 890, 26),
            (5, 6, 590.1, 43), (6, 7, 590.1, 29), (7, 4, 590.1, 19), (4, 14, 890, 55),
            (8, 9, 890, 5), (8, 9, 395.5, 5), (9, 10, 890, 20), (9, 10, 395.5, 20),
            (10, 11, 890, 25), (10, 11, 395.5, 25), (11, 12, 890, 42), (12, 13, 890, 40),
            (13, 14, 890, 5), (14, 15, 890, 10), (15, 16, 890, 25), (11, 17, 395.5, 10.5),
            (17, 18, 315.5, 26), (18, 19, 315.5, 98), (19, 20, 315.5, 6),
        ],
        columns=["from_node", "to_node", "diameter_mm", "length_km"],
    )  # fmt: skip
    arcs["compressor"] = arcs.from_node.isin([8, 17])
    constants = {"T_K": 281.15, "z": 0.8, "roughness_mm": 0.05, "delta": 0.6106}
    (comparison,) = compare_belgian(nodes, arcs, constants)
    assert comparison.error < 0.01


def test_the_published_blend_in_a_meshed_net():
    """Case 2 of Sodwatana, Kazi, Sundar and Zlotnik, ACC 2023, from lanl-ansi/phydras."""

    def numbered(rows, *keys):
        values = (dict(zip(keys, row, strict=True)) if keys else row for row in rows)
        return {str(number): value for number, value in enumerate(values, start=1)}

    pipes = [
        (6, 2, 0.9144, 20e3, 0.01),
        (7, 3, 0.9144, 70e3, 0.01),
        (3, 4, 0.9144, 10e3, 0.01),
        (2, 4, 0.635, 60e3, 0.015),
        (8, 5, 0.9144, 80e3, 0.01),
    ]
    result = {
        "pressure": numbered([4e6, 3892308, 3521030, 3504975, 3115036, 4e6, 3892307, 3504975]),
        "node_concentration": numbered([0, 0, 0.1, 0.05274, 0.05274, 0, 0.1, 0.05274]),
        "injection_flows": numbered([7.98119]),
        "withdrawal_energy": numbered([2000.0] * 3),
        "compressor_ratio": numbered([1.0] * 3),
    }
    pressure, share = compare_blend(
        {
            "T_K": 288.706,
            "G_ng": 0.6,
            "G_h2": 0.0696,
            "calorific_mj_kg": {"ng": 44.2, "h2": 141.8},
            "slack": {"node": 1, "pressure": 4e6},
            "pipes": numbered(
                pipes, "from_node", "to_node", "diameter", "length", "friction_factor"
            ),
            "compressors": numbered([(1, 6), (2, 7), (4, 8)], "from_node", "to_node"),
            "withdrawals": numbered([(3,), (5,), (5,)], "node_id"),
            "injections": numbered([(7, 1.0)], "node_id", "concentration"),
            "results": {"case 2": result},
        }
    )
    assert pressure.error < 0.1
    assert share.error < 0.1
