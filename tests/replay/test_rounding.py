"""What rounding can cause is no violation, and anything more is one."""

import pandapower as pp
import pandas as pd
import pytest

import ieng
from ieng.case.bundled import bundled_cases
from tests.devices.site import every_kind, joint_case, power_case, power_net

SLOW = pytest.mark.slow


def rounded(schedule):
    return schedule.round(dict.fromkeys(schedule.filter(regex="_m(w|var)$"), 3))


@pytest.mark.parametrize(
    "name", ["", *(pytest.param(each, marks=SLOW) for each in bundled_cases())]
)
def test_a_schedule_passes_once_rounded_but_not_20_kw_beyond_a_limit_that_binds(name):
    case = ieng.load_case(name) if name else every_kind()
    result = ieng.run(case.replace(settings={"solver": {"bound": False}}), deterministic=True)
    schedule = rounded(result.schedule)
    verdict = ieng.validate(case, schedule, resolution_kw=1)
    assert verdict.passed and "rounding to 1 kW" in repr(verdict)
    step, limit, name = next(
        (each.step, each.quantity, name)
        for each in result.validation.binding
        for name, mw in result.state.filter(like="curtailed_mw").iloc[each.step].nlargest(1).items()
        if each.quantity == "export_mw" or (each.quantity == "vm_pu" and mw > 0.02)
    )
    schedule.loc[case.times[step], name.replace("curtailed", "p")] += 0.02
    found = ieng.validate(case, schedule, resolution_kw=1).violations
    assert (limit, step) in {(each.quantity, each.step) for each in found}


@pytest.mark.parametrize(("excess_kw", "passes"), [(11, True), (13, False)])
def test_a_level_may_be_off_by_half_the_resolution_in_each_step(excess_kw, passes):
    case = power_case(power_net(), [50.0] * 24)
    ieng.create_battery(case, 1, max_p_mw=1.0, max_e_mwh=2.0, efficiency_percent=100)
    schedule = pd.DataFrame({"storage.0.p_mw": [excess_kw / 1000] + [0.0] * 23}, case.times)
    assert ieng.validate(case, schedule, resolution_kw=1).passed == passes


@pytest.mark.parametrize(("excess_kw", "passes"), [(15, True), (18, False)])
def test_a_network_limit_widens_by_what_all_running_generators_can_add(excess_kw, passes):
    net = power_net(load_mw=0.0)
    pp.create_sgens(net, [1] * 9, [2.0] * 3 + [0.0] * 6)
    case = power_case(net, max_export_mw=3.0)
    p_mw = [1.0, 1.0, 1.0 + excess_kw / 1000] + [0.0] * 6
    schedule = pd.DataFrame({f"sgen.{at}.p_mw": each for at, each in enumerate(p_mw)}, case.times)
    assert ieng.validate(case, schedule, resolution_kw=10).passed == passes


def test_rounded_ramps_and_standby_keep_to_the_rules():
    case = joint_case([50.0] * 5)
    rules = {"min_p_mw": 0.1004, "standby_p_mw": 0.0124, "max_ramp_mw_per_h": 0.2003}
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=70, name="e", **rules)
    exact = pd.DataFrame({"electrolyser.e.p_mw": [0.1004, 0.3007, 0.1004, 0.0124, 0]}, case.times)
    assert ieng.validate(case, exact).passed
    assert not ieng.validate(case, rounded(exact)).passed
    assert ieng.validate(case, rounded(exact), resolution_kw=1).passed
