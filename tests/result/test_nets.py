"""The written-back nets reproduce the validation's state in the libraries themselves."""

import numpy as np
import pandapipes as ps
import pandapower as pp
import pandas as pd
import pytest
from pandapipes.multinet.timeseries.run_time_series_multinet import run_timeseries
from pandapower.timeseries import DFData, OutputWriter
from pandapower.timeseries import run_timeseries as run_power_timeseries

from ieng.errors import InputError
from ieng.replay import validate
from ieng.result.nets import to_multinet, to_nets
from tests.cases import reference_case
from tests.gas_nets import HGAS_MJ_PER_KG, gas_case, random_net, schedule_of, station_net
from tests.power_nets import every_element, feeder, plain_schedule, power_case

STEPS = range(4)


@pytest.fixture(scope="module")
def coupled():
    """A hilly gas net whose blend changes at every step, and scalings of 0 and 0.6."""
    case = reference_case("export")
    case = case.replace(profiles=case.profiles.iloc[9:13])
    for table in (case.power.load, case.power.sgen, case.power.storage, case.gas.sink):
        table.loc[[0, 1], "scaling"] = [0.0, 0.6]
    case.gas.junction["height_m"] = np.linspace(0, 300, 20)
    schedule = plain_schedule(
        case,
        {
            "storage.0.p_mw": [0.2, -0.1, 0, 0],
            "storage.1.p_mw": [-0.3, 0.3, 0, 0.1],
            "electrolyser.el17.p_mw": [0, 0.5, 0.5, 0.1],
            "electrolyser.el24.p_mw": [0, 0.5, 0.2, 0],
            "hydrogen_tank.tank.p_mw": [0, -1, 0.3, 0],
            "fuel_cell.fc12.p_mw": [0.6, 0, 0.2, 0],
        },
    )
    return case, schedule, validate(case, schedule).state


@pytest.fixture(scope="module")
def intricate():
    """Every power element, the user's own controller, and no gas."""
    net = every_element()
    net.bus["name"] = [f"<b{index}>" for index in net.bus.index]
    net.bus.loc[21, "geo"] = '{"coordinates": [1.0, 2.0], "type": "Point"}'
    pp.control.DiscreteTapControl(net, 1, 1.04, 1.06)
    case = power_case(net, {"load": [1, 0.3, 0.6, 1.2], "gen": [1, 0.5, 1, 0.8]})
    schedule = plain_schedule(case, {"storage.7.p_mw": [1, -1, 0, 0.5], "storage.1.p_mw": 0.2})
    return case, schedule, validate(case, schedule).state


def assert_reproduced(state, table, quantity, results, tolerance):
    """`results` is step x element. Elements that the write-back added are not in the state."""
    expected = state.filter(regex=rf"^{table}\.\d+\.{quantity}$").iloc[results.index]
    keys = [int(name.split(".")[1]) for name in expected.columns]
    assert keys
    np.testing.assert_allclose(results[keys], expected, rtol=0, atol=tolerance)


def logged(net, name):
    return net.output_writer.iat[0, 0].output[name]


def assert_power_reproduced(state, net):
    assert_reproduced(state, "bus", "vm_pu", logged(net, "res_bus.vm_pu"), 1e-6)
    assert_reproduced(state, "ext_grid", "p_mw", logged(net, "res_ext_grid.p_mw"), 1e-5)


@pytest.mark.parametrize("name", ["coupled", "intricate"])
def test_one_step_solves_with_default_options_after_saving(request, name):
    case, schedule, state = request.getfixturevalue(name)
    power, gas = to_nets(case, schedule, 1)
    power = pp.from_json_string(pp.to_json(power))
    pp.runpp(power, numba=False)
    assert_reproduced(state, "bus", "vm_pu", power.res_bus.vm_pu.to_frame(1).T, 1e-6)
    assert (gas is None) == (case.gas is None)
    if gas is not None:
        gas = ps.from_json_string(ps.to_json(gas))
        ps.pipeflow(gas)
        assert_reproduced(state, "junction", "p_bar", gas.res_junction.p_bar.to_frame(1).T, 1e-6)


@pytest.mark.parametrize("saved", [False, True])
def test_the_multinet_replays_a_changing_blend(coupled, saved, tmp_path):
    case, schedule, state = coupled
    assert state["junction.19.h2_percent"].agg(["min", "max"]).round(-1).tolist() == [0, 20]
    multinet = to_multinet(case, schedule)
    if saved:
        ps.to_json(multinet, str(path := tmp_path / "day.json"))
        assert "ieng" not in path.read_text()
        multinet = ps.from_json(str(path))
    run_timeseries(multinet, STEPS, verbose=False, numba=False)
    assert_power_reproduced(state, multinet.nets["power"])
    pressures = logged(multinet.nets["gas"], "res_junction.p_bar")
    assert_reproduced(state, "junction", "p_bar", pressures, 1e-4)


def test_a_constant_blend_keeps_the_true_temperatures(coupled):
    case = coupled[0].replace(power=None)
    schedule = plain_schedule(coupled[0])
    multinet = to_multinet(case, schedule)
    run_timeseries(multinet, STEPS, verbose=False)
    gas = multinet.nets["gas"]
    pressures = logged(gas, "res_junction.p_bar")
    assert_reproduced(validate(case, schedule).state, "junction", "p_bar", pressures, 1e-6)
    assert (gas.junction.tfluid_k == 283.15).all()


def test_without_gas_both_libraries_replay_the_day(intricate, caplog):
    case, schedule, state = intricate
    case = case.replace(power=case.power)
    for rows in ([9.0] * 4, [9.0] * 3):  # the second is too short to run
        source, load = DFData(pd.DataFrame({"own": rows})), case.power.load.index[0]
        pp.control.ConstControl(case.power, "load", "p_mw", load, "own", source, order=5, level=0)
    writer = OutputWriter(case.power, output_path=None, log_variables=[("res_line", "pl_mw")])
    multinet = ps.from_json_string(ps.to_json(to_multinet(case, schedule)))
    assert list(multinet.nets) == ["power"]
    assert "controller 2 of the power net: kept, but out of service" in caplog.text
    power = multinet.nets["power"]
    assert power.controller.in_service.tolist()[:3] == [True, True, False]
    run_timeseries(multinet, STEPS, verbose=False, numba=False)
    assert_power_reproduced(state, power)
    run_power_timeseries(power, STEPS, verbose=False, numba=False)
    assert_power_reproduced(state, power)
    assert logged(power, "res_line.pl_mw").to_numpy().any()
    assert writer.log_variables == [("res_line", "pl_mw")]


def test_the_nets_carry_the_limits_of_the_case(coupled):
    power = {"min_vm_pu": 0.93, "max_loading_percent": 70.0, "max_export_mw": 2.0}
    case = coupled[0].replace(settings={"power": power, "gas": {"min_p_bar": 0.7}})
    nets = to_multinet(case, coupled[1]).nets
    for power, gas in (to_nets(case, coupled[1], 0), (nets["power"], nets["gas"])):
        assert set(power.bus.min_vm_pu) == {0.93} and set(power.line.max_loading_percent) == {70}
        assert power.ext_grid.min_p_mw.tolist() == [-2]
        assert set(gas.junction.min_p_bar) == {0.7}
        assert set(gas.junction.max_h2_percent) == {case.settings.gas.max_h2_percent}


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, "stations"])
def test_pipeflow_gives_the_pressures_wherever_hydrogen_enters(seed):
    net = station_net() if seed == "stations" else random_net(seed)
    places = [2, 6] if seed == "stations" else net.junction.index[[2, -1]].tolist()
    case = gas_case(net, sink=(1.0, 0.7), electrolysers=places)
    size_mw = 0.02 * HGAS_MJ_PER_KG * net.sink.mdot_kg_per_s.sum()
    schedule = schedule_of(case, e0=[size_mw, 0], e1=[size_mw / 2, size_mw])
    state = validate(case, schedule).state
    assert np.ptp(state.filter(like="h2_percent").iloc[0]) > 3
    ps.pipeflow(gas := to_nets(case, schedule, 0)[1])
    assert_reproduced(state, "junction", "p_bar", gas.res_junction.p_bar.to_frame(0).T, 1e-3)
    run_timeseries(multinet := to_multinet(case, schedule), range(2), verbose=False)
    pressures = logged(multinet.nets["gas"], "res_junction.p_bar")
    assert_reproduced(state, "junction", "p_bar", pressures, 1e-3)


def test_the_users_indices_names_geodata_and_controllers_are_kept(intricate):
    case, schedule, _ = intricate
    for net in (to_nets(case, schedule, 0)[0], to_multinet(case, schedule).nets["power"]):
        own = case.power.bus
        pd.testing.assert_frame_equal(net.bus.loc[own.index, own.columns], own)
        for table in ("line", "trafo", "load", "sgen", "storage"):
            assert net[table].index.equals(case.power[table].index)
        assert isinstance(net.controller.object[0], pp.control.DiscreteTapControl)
    assert case.power.controller.in_service.tolist() == [True]


@pytest.fixture(scope="module")
def autumn_night():
    case = power_case(feeder(), {"load": [0.1, 0.2, 0.3, 0.4]})
    times = pd.date_range("2025-10-26 01:00", periods=4, freq="h", tz="Europe/Berlin", name="time")
    case.profiles = case.profiles.set_axis(times)
    return case, plain_schedule(case)


@pytest.mark.parametrize(
    ("step", "factor"),
    [
        (np.int64(1), 0.2),
        (-1, 0.4),
        ("2025-10-26 03:00", 0.4),
        (pd.Timestamp("2025-10-26 02:00+01:00"), 0.3),
    ],
)
def test_a_step_is_a_position_or_a_time(autumn_night, step, factor):
    assert to_nets(*autumn_night, step)[0].load.p_mw[0] == pytest.approx(factor)


@pytest.mark.parametrize("step", [4, 1.5, "noon", "2025-10-26 02:30", "2025-10-26 02:00"])
def test_a_step_that_is_unknown_or_ambiguous_is_refused(autumn_night, step):
    with pytest.raises(InputError, match="position"):
        to_nets(*autumn_night, step)
