"""Tap controllers in the net, against pandapower's own control loop."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapipes.multinet.timeseries.run_time_series_multinet import run_timeseries
from pandapower.control import ContinuousTapControl, DiscreteTapControl

import ieng
from tests.devices.substation import TAP, substation, tap_case

LOAD = [0.1, 0.6, 1.0, 0.7, 0.2]
CONTROLLERS = {
    "discrete": ({}, lambda net: DiscreteTapControl(net, 0, 1.01, 1.035)),
    "low side": ({"tap_side": "lv"}, lambda net: DiscreteTapControl(net, [0], 1.01, 1.035)),
    "at its stop": ({"tap_min": -3}, lambda net: DiscreteTapControl(net, 0, 1.02, 1.04)),
    "continuous": ({}, lambda net: ContinuousTapControl(net, 0, 1.02, tol=1e-5)),
    "continuous at its stop": (
        {"tap_min": -3},
        lambda net: ContinuousTapControl(net, 0, 1.02, 1e-5),
    ),
}


def controlled(name):
    trafo, add = CONTROLLERS[name]
    add(net := substation(**trafo))
    return net


@pytest.mark.parametrize("formulation", ["cones", "reduced"])
@pytest.mark.parametrize("name", CONTROLLERS)
def test_the_tap_goes_where_pandapower_alone_takes_it(name, formulation):
    case = tap_case(controlled(name), LOAD, formulation=formulation)
    result = ieng.run(case)
    assert result.validation.passed
    net, positions = controlled(name), []
    for factor in LOAD:
        net.load["scaling"], net.sgen["scaling"] = factor, 0.0
        pp.runpp(net, run_control=True, numba=False)
        positions.append(net.trafo.tap_pos[0])
    np.testing.assert_allclose(result.schedule[TAP], positions, atol=2e-3)


@pytest.mark.parametrize("name", ["discrete", "continuous at its stop"])
def test_the_written_back_net_runs_its_controller_to_the_same_state(name):
    result = ieng.run(tap_case(controlled(name), LOAD, [0.9, 0.5, 0, 0, 1.0]))
    multinet = result.to_multinet()
    net = multinet.nets["power"]
    assert net.controller.in_service[0] and result.validation.passed
    run_timeseries(multinet, range(len(LOAD)), verbose=False, numba=False)
    vm_pu = net.output_writer.object[0].output["res_bus.vm_pu"]
    np.testing.assert_allclose(vm_pu, result.res_bus.vm_pu, atol=1e-7)


def test_a_position_that_the_controller_would_leave_fails_and_no_column_runs_it():
    case = tap_case(controlled("discrete"), [0.1, 0.6])
    schedule = pd.DataFrame({"sgen.0.p_mw": 0.0, TAP: [-1, -1]}, case.times)
    found = ieng.validate(case, schedule).violations
    assert [(each.quantity, each.step) for each in found] == [("controlled_vm_pu", 1)]
    verdict = ieng.validate(case, schedule.drop(columns=TAP))
    assert verdict.passed and verdict.state["bus.1.vm_pu"].between(1.01, 1.035).all()


def test_a_listed_tap_is_scheduled_within_the_band_of_its_controller():
    result = ieng.run(tap_case(controlled("discrete"), LOAD, changer={"cost_per_move": 50.0}))
    assert result.validation.passed and result.state["bus.1.vm_pu"].between(1.01, 1.035).all()


@pytest.mark.slow
def test_a_study_and_a_simulation_follow_the_controller(tmp_path):
    case = tap_case(controlled("discrete"), [0.2] * 12 + [1.0] * 12)
    ieng.save_case(case, tmp_path / "case")
    assert ieng.study(ieng.load_case(tmp_path / "case"), tmp_path / "study").days[
        "status"
    ].tolist() == ["valid"]
    case = tap_case(controlled("discrete"), LOAD)
    assert ieng.simulate(case, ieng.run(case), 0.9 * case.profiles).violations.empty


def test_a_controller_that_cannot_be_followed_is_refused():
    net = controlled("discrete")
    net.trafo["tap_changer_type"] = None
    with pytest.raises(ieng.InputError, match="controller 0 cannot be followed"):
        ieng.run(tap_case(net, [0.1]))
