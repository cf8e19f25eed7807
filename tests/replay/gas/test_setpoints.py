import pandapipes as pp
import pandapipes.networks
import pandas as pd
import pytest

from ieng.errors import InputError
from ieng.replay.gas import replay_gas
from ieng.replay.gas_setpoints import gas_net_at, gas_time_series
from tests.gas_nets import chain, gas_case, schedule_of, station_net


def mj_per_kg(net):
    return net.fluid.get_property("hhv").item() * 3.6


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("build", [station_net, pandapipes.networks.gas_meshed_pumps])
def test_a_saved_step_gives_the_replays_pressures_by_plain_pipeflow(build):
    own = build()
    gate = own.ext_grid.junction
    case = gas_case(own, sink=(1.0, 0.8), electrolysers=gate, fuel_cells=[1], hhv_kwh_per_kg=13.0)
    schedule = schedule_of(case, e0=[0, 1.0], f0=[0, 0.2])
    net = pp.from_json_string(pp.to_json(gas_net_at(case, schedule, 1)))
    pp.pipeflow(net)
    state = replay_gas(case, schedule).state.iloc[1]
    assert state["junction.1.h2_percent"] > 0
    expected = [state[f"junction.{index}.p_bar"] for index in net.junction.index]
    assert net.res_junction.p_bar.tolist() == pytest.approx(expected, abs=1e-9)


def test_every_element_keeps_its_energy_and_the_case_is_unchanged():
    own = chain(demand_mw=4.0)
    own.sink["scaling"] = 0.5
    case = gas_case(own, electrolysers=[1, 1], fuel_cells=[2])
    before = pp.to_json(case.gas)
    net = gas_net_at(case, schedule_of(case, e0=0.2, e1=0.4, f0=0.5), 0)
    assert pp.to_json(case.gas) == before
    sinks = net.sink.mdot_kg_per_s * net.sink.scaling * mj_per_kg(net)
    assert sinks.tolist() == pytest.approx([2.0, 1.0])
    assert (net.source.mdot_kg_per_s * mj_per_kg(net)).tolist() == pytest.approx([0.3])
    # A tenth of the energy is hydrogen, so a kilogram holds the harmonic mean.
    assert mj_per_kg(net) / 3.6 == pytest.approx(1 / (0.9 / 14.62197 + 0.1 / 39.41))


def test_the_time_series_holds_each_steps_net():
    case = gas_case(chain(), sink=(1.0, 0.5, 2.0), electrolysers=[0], fuel_cells=[1])
    schedule = schedule_of(case, e0=[0.1, 0, 0.2], f0=[0, 0.3, 0.1])
    series = gas_time_series(case, schedule)
    for step in range(3):
        net = gas_net_at(case, schedule, step)
        assert series.fluids[step].get_property("hhv") == net.fluid.get_property("hhv")
        for table in ("sink", "source"):
            flows = series.points[table, "mdot_kg_per_s"].iloc[step]
            pd.testing.assert_series_equal(flows, net[table].mdot_kg_per_s, check_names=False)


def test_a_bad_step_or_schedule_is_named():
    case = gas_case(chain(), electrolysers=[0])
    with pytest.raises(InputError, match="no step 1"):
        gas_net_at(case, schedule_of(case), 1)
    with pytest.raises(InputError, match=r"missing column electrolyser\.e0\.p_mw"):
        gas_net_at(case, pd.DataFrame(index=case.times), 0)
    with pytest.raises(InputError, match="has no number at"):
        gas_net_at(case, schedule_of(case, e0=float("nan")), 0)
