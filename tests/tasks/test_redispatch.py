"""The nearest valid schedule, against brute force and against answers by hand."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from pandas.testing import assert_frame_equal

import ieng
from ieng.cli.app import main
from tests.devices.site import joint_case, power_case, power_net
from tests.devices.substation import TAP, substation, tap_case
from tests.empty_net import empty_power_net

BOTH = pytest.mark.parametrize("formulation", ["reduced", "cones"])


def mend(case, **columns):
    table = pd.DataFrame(
        {name.replace("__", "."): each for name, each in columns.items()}, case.times
    )
    result = ieng.redispatch(case, table, missing="net")
    assert result.validation.passed and ieng.validate(case, result.schedule).passed
    return result


def two_parks(weights=(), **keys):
    """The near one loads the first line, and the far one raises the voltage too."""
    net = empty_power_net()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], [2.0, 12.0], 0.3, 0.2, 0.0, [0.25, 0.4])
    pp.create_sgens(net, [1, 2], [6.0, 7.0], name=["Near", "Far"])
    settings = {"power": {"redispatch": weights}}
    return power_case(net, max_vm_pu=1.05, settings=settings, **keys)


def least_by_brute_force(case, weights):
    """For each power of the far park, bisection by runpp finds the most for the near one."""
    count, far = 141, np.linspace(0, 7, 141)
    for _ in range(2):
        net, low, high = empty_power_net(), np.zeros(count), np.full(count, 6.0)
        for table in ("bus", "ext_grid", "line", "sgen"):
            net[table] = pd.concat([case.power[table]] * count, ignore_index=True)
            for name in net[table].filter(regex="bus$"):
                net[table][name] += (3 * np.arange(count).repeat(len(case.power[table]))).astype(
                    "uint32"
                )
        for _ in range(13):
            net.sgen["p_mw"] = np.c_[near := (low + high) / 2, far].ravel()
            pp.runpp(net, numba=False)
            holds = net.res_bus.vm_pu.to_numpy().reshape(count, 3).max(axis=1) <= 1.05
            holds &= net.res_line.loading_percent.to_numpy()[::2] <= 100
            low, high = np.where(holds, near, low), np.where(holds, high, near)
        distance = np.where(low > 0, weights[0] * (6 - low) + weights[1] * (7 - far), np.inf)
        far = far[distance.argmin()] + np.linspace(-0.05, 0.05, count)
    return distance.min()


@BOTH
@pytest.mark.parametrize("weights", [(1, 1), (1, 20)])
def test_curtailment_is_the_least_that_brute_force_finds(formulation, weights):
    entries = [{"element": "sgen.far", "down_cost_per_mwh": weights[1]}]
    case = two_parks(entries, formulation=formulation)
    cut = np.array([6, 7]) - mend(case).schedule.filter(like="p_mw").to_numpy()[0]
    assert cut @ weights == pytest.approx(least_by_brute_force(case, weights), rel=0.002)


def test_each_change_names_the_limit_that_forced_it_and_the_cost_is_the_replays():
    result = mend(
        two_parks([{"element": "sgen.1", "down_cost_per_mwh": 5}], export_price_per_mwh=40)
    )
    changes, summary = result.changes, result.summary
    assert changes["element"].tolist() == ["sgen.0", "sgen.1"]
    assert changes["limit"].tolist() == ["line 0: loading at 100 %", "bus 2: voltage at 1.05 pu"]
    assert summary["redispatch_mwh"] == pytest.approx(-changes["change"].sum())
    exported = [-each.state["ext_grid.0.p_mw"].item() for each in (result.standalone, result)]
    extra = summary["cost"]["power"] - summary["standalone_cost"]["power"]
    assert extra == pytest.approx(40 * (exported[0] - exported[1]))
    assert summary["payment_to_gas"] is summary["gain"]["power"] is None


def test_a_valid_schedule_comes_back_unchanged():
    result = mend(two_parks(), sgen__0__p_mw=1.234567891, sgen__1__p_mw=0.5)
    assert result.schedule.filter(like="p_mw").to_numpy().tolist() == [[1.234567891, 0.5]]
    assert result.summary["redispatch_mwh"] == 0 and result.changes.empty


def test_reactive_power_goes_before_active_power_and_the_cost_comes_last():
    net = power_net(load_mw=0.0, km=20.0)
    pp.create_sgen(net, 1, 6.0, min_q_mvar=-3.0, max_q_mvar=3.0)
    result = mend(power_case(net, max_vm_pu=1.05))
    assert result.changes["quantity"].tolist() == ["q_mvar"]
    assert result.state["bus.1.vm_pu"].item() == pytest.approx(1.05, abs=1e-5)

    case = power_case(power_net(), [90.0, 20.0, 50.0])
    ieng.create_battery(
        case, 1, max_p_mw=1.0, max_e_mwh=4.0, efficiency_percent=100, wear_cost_per_mwh=1
    )
    result = mend(case, storage__0__p_mw=[0.0, 0.0, -0.4])  # any step could make up for it
    assert result.schedule["storage.0.p_mw"].tolist() == pytest.approx([0, 0.4, -0.4], abs=2e-3)
    assert result.changes["limit"].iloc[0] == "storage 0: end_e_mwh at 2"


@BOTH
def test_a_tap_moves_before_power_is_curtailed_and_no_further_than_it_must(formulation):
    case = tap_case(substation(), [0.1, 0.1, 0.3], [0.0, 1.0, 0.0], {}, formulation)
    given = [-1, -1, 1]
    result = mend(case, trafo__0__tap_pos=given)

    def holds(position):
        schedule = result.standalone.schedule.assign(**{TAP: position})
        return not any(each.step == 1 for each in ieng.validate(case, schedule).violations)

    nearest = next(filter(holds, range(-1, 10)))
    assert result.schedule[TAP].tolist() == [-1, nearest, 1] != given
    assert result.summary["redispatch_mwh"] == 0


@pytest.mark.parametrize("seed", range(4))
def test_operating_rules_are_met_at_the_least_change_of_all_patterns(seed):
    given = np.random.default_rng(seed).uniform(0, 1.2, 5).round(2) * [1, 0.2, 1, 0.3, 1]
    case = joint_case([50.0] * 5)
    rules = {"min_p_mw": 0.4, "min_up_h": 2, "min_down_h": 2}
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=70, name="e", **rules)
    least = min(
        np.abs(np.array(on) * given.clip(0.4, 1) - given).sum()
        for on in product((0, 1), repeat=5)
        if not any(short in "00" + "".join(map(str, on)) for short in ("010", "101"))
    )
    result = mend(case, electrolyser__e__p_mw=given)
    assert result.summary["redispatch_mwh"] == pytest.approx(least, rel=1e-3)


def test_hydrogen_is_cut_to_the_limit_of_the_blend_and_a_tank_is_left_alone():
    case = joint_case([50.0] * 2, max_h2_percent=5.0)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=2.0, efficiency_percent=70, name="e")
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=1.0, name="t")
    result = mend(case, electrolyser__e__p_mw=[1.5, 0.1], hydrogen_tank__t__p_mw=[0.0, 0.0])
    assert result.state["junction.2.h2_percent"].iloc[0] == pytest.approx(5, abs=0.01)
    assert result.changes["element"].tolist() == ["electrolyser.e"]
    assert result.changes["limit"].item().endswith("hydrogen at 5 %")


def test_load_is_shed_only_where_a_battery_cannot_help():
    net = power_net()
    net.ext_grid["max_p_mw"] = 1.5
    case = power_case(net, [50.0] * 2, {"load": [1.0, 0.2]}, lost_load_cost_per_mwh=200.0)
    ieng.create_battery(case, 1, max_p_mw=0.3, max_e_mwh=4.0, efficiency_percent=100)
    assert mend(case).summary["shed_mwh"]["forecast"] == pytest.approx(0.2, abs=1e-3)


def test_a_case_without_a_valid_schedule_is_diagnosed_as_a_run_is():
    case = power_case(power_net(km=40.0), min_vm_pu=0.99)
    messages = []
    for solve in (ieng.run, lambda case: ieng.redispatch(case, pd.DataFrame(index=case.times))):
        with pytest.raises(ieng.InfeasibleError) as refusal:
            solve(case)
        messages.append(str(refusal.value).splitlines()[1:])
    assert messages[0] == messages[1]


def test_a_users_constraint_is_met_too():
    def at_most_one(block):
        block.little = pyo.Constraint(expr=block.sgen_mw[0, 0] <= 1)

    case = two_parks()
    given = pd.DataFrame({"sgen.0.p_mw": 1.5, "sgen.1.p_mw": 0.5}, case.times)
    result = ieng.redispatch(case, given, extend_power=at_most_one)
    assert result.summary["redispatch_mwh"] == pytest.approx(0.5, abs=1e-4)


def test_an_unknown_element_among_the_weights_is_named():
    with pytest.raises(ieng.InputError, match=r"'sgen\.Fat' has no active power"):
        mend(two_parks([{"element": "sgen.Fat"}]))


def test_the_command_writes_a_result_that_loads_and_is_not_simulated(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    case = two_parks([{"element": "sgen.Far", "down_cost_per_mwh": 5}], sgen_percent=5.0)
    ieng.save_case(case, "case")
    (tmp_path / "plan.csv").write_text("step,sgen.Near.p_kw\n0,5000\n")
    with pytest.raises(SystemExit) as end:
        main(["redispatch", "case", "plan.csv", "--missing", "net", "--resolution-kw", "1"])
    assert not end.value.code and "sgen 1 (Far): p_mw down by" in capsys.readouterr().out
    loaded = ieng.load_result("ieng-redispatch")
    assert_frame_equal(loaded.changes, mend(case, sgen__0__p_mw=5.0).changes, atol=1e-6)
    assert "<h2>Changes</h2>" in (tmp_path / "ieng-redispatch/report.html").read_text("utf-8")
    pp.runpp(net := loaded.to_nets(0)[0], numba=False)
    assert net.res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-5)
    with pytest.raises(ieng.InputError, match="a redispatch makes none"):
        ieng.simulate(case, loaded)
