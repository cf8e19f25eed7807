import numpy as np
import pandapipes as pp
import pytest

from ieng.replay.gas import replay_gas
from tests.gas_nets import HGAS_MJ_PER_KG, chain, gas_case, junctions, pipe, schedule_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

TANK = {"name": "tank", "junction": 0, "max_e_mwh": 0.2, "soc_percent": 50.0, "max_p_mw": 0.15}


def replay(case, **p_mw):
    return replay_gas(case, schedule_of(case, **p_mw))


def named(found):
    return {(each.element, each.quantity, each.step) for each in found}


def test_a_sound_day_passes_at_its_cost_by_hand():
    case = gas_case(
        chain(), sink=(1.0, 2.0), electrolysers=[0], fuel_cells=[1], hydrogen_tank=[TANK]
    )
    verdict = replay(case, e0=[0.2, 0], f0=[0, 0.25], tank=[0.06, -0.06])
    assert verdict.passed
    assert verdict.state["gas_ext_grid.0.p_mw"].tolist() == pytest.approx([0.96, 2.44])
    assert verdict.state["hydrogen_tank.tank.e_mwh"].tolist() == pytest.approx([0.16, 0.1])
    assert verdict.state["gas.network.by_pipeflow"].tolist() == [1, 1]
    assert verdict.cost == pytest.approx({"gas": 30 * (0.96 + 2.44) + 8 * 0.2})


def test_too_much_hydrogen_fails_downstream_of_the_injection_only():
    verdict = replay(gas_case(chain(), sink=(1.0, 1.0), electrolysers=[1]), e0=[0.1, 0.2])
    assert named(verdict.violations) == {(f"junction {n}", "h2_percent", 1) for n in (1, 2)}
    hydrogen_m3, gas_m3 = 0.1 / (0.08871 * 39.41), 0.9 / (0.73294 * 14.62197)
    expected = 100 * hydrogen_m3 / (hydrogen_m3 + gas_m3)
    assert verdict.violations[0].value == pytest.approx(expected, abs=0.01)
    assert verdict.state["gas.network.by_pipeflow"].tolist() == [0, 0]


def test_gas_quality_is_checked_only_where_gas_flows():
    net = chain()
    net.sink["junction"] = 1
    case = gas_case(net, electrolysers=[1], min_hhv_kwh_per_m3=10.5, min_wobbe_kwh_per_m3=14.0)
    assert named(replay(case, e0=0.1).violations) == {
        ("junction 1", "hhv_kwh_per_m3", 0),
        ("junction 1", "wobbe_kwh_per_m3", 0),
    }


def test_pressure_limits_fail_and_bind():
    verdict = replay(gas_case(chain(), sink=(0.2, 4.0), min_p_bar=0.9, max_p_bar=1.0))
    assert named(verdict.violations) == {("junction 2", "p_bar", 1)}
    assert ("junction 0", "p_bar", 1) in named(verdict.binding)
    assert named(replay(gas_case(chain(), max_p_bar=0.997)).violations) == {
        ("junction 0", "p_bar", 0)
    }


def test_a_negative_pressure_fails_although_pipeflow_converges():
    verdict = replay(gas_case(chain(2, p_bar=0.05, demand_mw=0.08 * HGAS_MJ_PER_KG)))
    assert named(verdict.violations) == {("junction 1", "p_bar", 0)}
    assert verdict.violations[0].value < 0
    assert verdict.state["gas.network.by_pipeflow"].all()


@pytest.mark.parametrize("e0", [0.0, 0.01])
def test_an_overloaded_step_is_a_violation_and_spares_the_others(e0):
    case = gas_case(chain(p_bar=0.05), sink=(100.0, 1.0), electrolysers=[1])
    verdict = replay(case, e0=e0)
    assert named(verdict.violations) == {("gas network", "converged", 0)}
    assert verdict.state["junction.2.p_bar"].isna().tolist() == [True, False]


def test_unequal_parallel_pipes_share_the_flow_as_in_pipeflow():
    net = chain()
    pipe(net, 1, 0, length_km=0.4, diameter_mm=50.0)
    # Hydrogen at the sink itself leaves the pipes with natural gas, and calls the mixing solver.
    state = replay(gas_case(net, electrolysers=[2]), e0=0.1).state.iloc[0]
    net.sink["scaling"] = 0.95
    pp.pipeflow(net)
    flows = [state[f"pipe.{index}.mdot_kg_per_s"] for index in net.pipe.index]
    assert not state["gas.network.by_pipeflow"]
    assert flows == pytest.approx(net.res_pipe.mdot_from_kg_per_s.tolist(), abs=1e-7)


def test_flow_that_reverses_carries_the_hydrogen_the_other_way():
    net = chain(4)
    pp.create_ext_grid(net, 3, 0.995, 283.15)
    net.sink["junction"] = 1
    case = gas_case(net, sink=(0.1, 4.0), electrolysers=[2], max_export_mw=5.0)
    state = replay(case, e0=0.02).state
    assert np.sign(state["pipe.1.mdot_kg_per_s"]).tolist() == [1, -1]
    assert (state["junction.1.h2_percent"] > 1e-6).tolist() == [False, True]
    assert (state["junction.3.h2_percent"] > 1e-6).tolist() == [True, False]


@pytest.mark.parametrize("friction_model", ["nikuradse", "colebrook", "swamee-jain"])
def test_no_demand_solves_and_leaves_no_room_for_hydrogen(friction_model):
    net = chain()
    pipe(net, 2, 0)
    pp.set_user_pf_options(net, friction_model=friction_model)
    verdict = replay(gas_case(net, sink=(0.0,) * 3, electrolysers=[0]), e0=[0, 1e-7, 0.1])
    assert {each.step for each in verdict.violations} == {2}
    assert {each.quantity for each in verdict.violations} == {"h2_percent", "gas_export_mw"}
    assert verdict.state["junction.2.p_bar"].tolist() == pytest.approx([1, 1, 1])
    assert verdict.state["junction.0.h2_percent"].tolist() == pytest.approx([0, 0, 100])


def test_the_mixing_solver_stands_in_where_only_pipeflow_fails(caplog):
    net = chain(2)
    pp.create_junction(net, 1.0, 283.15)
    pp.create_valves(net, [1, 1], [2, 2], "ju", 100.0)  # lossless and in parallel
    net.sink["junction"] = 2
    verdict = replay(gas_case(net))
    plain = chain(2)
    pp.pipeflow(plain)
    assert verdict.passed
    assert verdict.state["junction.2.p_bar"].item() == pytest.approx(plain.res_junction.p_bar[1])
    assert not verdict.state["gas.network.by_pipeflow"].item()
    assert "pipeflow does not converge in step 0" in caplog.text


def test_a_single_junction_needs_no_pipe():
    verdict = replay(gas_case(chain(1), electrolysers=[0], fuel_cells=[0]), e0=0.1, f0=0.1)
    assert verdict.passed
    assert verdict.state["gas_ext_grid.0.p_mw"].item() == pytest.approx(1.15)


def test_a_gate_may_absorb_only_what_the_case_allows():
    net = chain()
    pp.create_source(net, 1, 1.5 / HGAS_MJ_PER_KG)
    (violation,) = replay(gas_case(net)).violations
    assert (violation.element, violation.quantity) == ("gas_ext_grid 0", "gas_export_mw")
    assert violation.value == pytest.approx(0.5)
    pp.create_ext_grid(net, 0, 1.0, 283.15)
    verdict = replay(gas_case(net, max_export_mw=0.3))
    assert verdict.passed
    assert verdict.state["gas_ext_grid.1.p_mw"].item() == pytest.approx(-0.25)


@pytest.mark.parametrize(
    ("p_bar", "mdot", "fault"),
    [(0.5, 0.01, None), (3.0, 0.01, "p_rise_bar"), (0.5, -0.01, "reverse_flow_mw")],
)
def test_a_regulator_only_lowers_pressure_and_only_forward(p_bar, mdot, fault):
    net = junctions(2)
    pp.create_pressure_control(net, 0, 1, 1, p_bar)
    pp.create_sink(net, 1, mdot)
    verdict = replay(gas_case(net, max_export_mw=1.0))
    assert named(verdict.violations) == ({("press_control 0", fault, 0)} if fault else set())


@pytest.mark.parametrize(
    ("ends", "mdot", "passes"),
    [((0, 1), 0.005, True), ((1, 0), -0.005, True), ((1, 0), 0.005, False), ((1, 0), 0.0, True)],
)
def test_a_flow_control_cannot_push_gas_uphill(ends, mdot, passes):
    net = chain(2)
    pp.create_flow_control(net, *ends, mdot)
    found = named(replay(gas_case(net)).violations)
    assert found == (set() if passes else {("flow_control 0", "p_rise_bar", 0)})


def test_what_is_cut_off_must_stand_still_and_is_not_bought():
    net = chain()
    net.pipe.loc[1, "in_service"] = False
    case = gas_case(net, sink=(1.0, 0.0, 0.0), electrolysers=[2], fuel_cells=[2])
    verdict = replay(case, f0=[0, 0.1, 0], e0=[0, 0.5, 0])
    assert named(verdict.violations) == {
        ("sink 0", "unsupplied", 0),
        ("fuel_cell f0", "unsupplied", 1),
        ("electrolyser e0", "unsupplied", 1),
    }
    assert verdict.state["junction.2.p_bar"].isna().all()
    assert verdict.cost["gas"] == 0


@pytest.mark.parametrize(
    ("p_mw", "expected"),
    [
        ({"e0": [10.1, 0]}, {("electrolyser e0", "p_mw", 0)}),
        ({"f0": [0, -0.1]}, {("fuel_cell f0", "p_mw", 1)}),
        ({"tank": [0.05, -0.05]}, {("junction 0", "hydrogen_mw", 0)}),
        ({"tank": [-0.05, 0]}, {("hydrogen_tank tank", "end_e_mwh", 1)}),
        ({"e0": 1, "tank": [-0.12, 0.12]}, {("hydrogen_tank tank", "e_mwh", 0)}),
        ({"e0": 1, "tank": [0.12, -0.12]}, {("hydrogen_tank tank", "e_mwh", 0)}),
        (
            {"e0": 1, "tank": [-0.1, 0.16]},
            {("hydrogen_tank tank", "p_mw", 1), ("hydrogen_tank tank", "end_e_mwh", 1)},
        ),
    ],
)
def test_devices_are_judged_from_their_set_points(p_mw, expected):
    net = chain(1, demand_mw=100.0)
    case = gas_case(net, sink=(1.0, 1.0), electrolysers=[0], fuel_cells=[0], hydrogen_tank=[TANK])
    assert named(replay(case, **p_mw).violations) == expected
