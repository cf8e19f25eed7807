"""Every limit that an sgen states is held and judged, and ties break as an engineer would."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import ieng
from tests.checks import assert_physical
from tests.devices.site import power_case, power_net

FREE = {"min_q_mvar": -1.0, "max_q_mvar": 1.0}
FALLING = {"p_mw": [0, 1.0], "q_min_mvar": [-1, -0.2], "q_max_mvar": [1, 0.2]}
# Not convex: as in grid codes, there is no reactive power at low output.
GRID_CODE = {
    "p_mw": [0, 0.4, 0.5, 1.0],
    "q_min_mvar": [0, 0, -0.4, -0.4],
    "q_max_mvar": [0, 0, 0.4, 0.4],
}


def sgen_case(limits, price=50.0, available=1.0, curve=None):
    """The line is long and the load inductive, so reactive power saves losses."""
    net = power_net(3.0, 2.0, km=15)
    pp.create_sgen(net, 1, available, **limits)
    if curve:
        net.sgen["reactive_capability_curve"], net.sgen["id_q_capability_characteristic"] = True, 7
        net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 7, **curve})
    return power_case(net, [price])


@pytest.mark.parametrize(
    ("case", "held", "broken", "quantity"),
    [
        (({"min_p_mw": 0.5}, -20.0), (0.5, 0), (0.4, 0), "p_mw"),
        (({"min_p_mw": 0.5}, -20.0, 0.3), (0.3, 0), (0.2, 0), "p_mw"),
        (({"max_p_mw": 0.6},), (0.6, 0), (0.7, 0), "p_mw"),
        (({"max_p_mw": 0.0},), (0, 0), (0.1, 0), "p_mw"),
        (({"q_mvar": 0.5, "max_q_mvar": 0.2},), (1, 0.2), (1, 0.5), "q_mvar"),
        (({"sn_mva": 1.25} | FREE,), (1, 0.75), (1, 0.8), "s_mva"),
        (({}, 50.0, 1.0, FALLING), (1, 0.2), (1, 0.3), "q_mvar"),
        ((FREE, 50.0, 0.5, FALLING), (0.5, 0.6), (0.5, 0.7), "q_mvar"),
        (({}, 50.0, 0.3, GRID_CODE), (0.3, 0), (0.3, 0.1), "q_mvar"),
        (({}, 50.0, 0.45, GRID_CODE), (0.45, 0.2), (0.45, 0.3), "q_mvar"),
    ],
)
def test_a_stated_limit_is_held_and_judged(case, held, broken, quantity):
    case = sgen_case(*case)
    result = ieng.run(case)
    assert_physical(result)
    assert result.schedule.iloc[0].tolist() == pytest.approx(held, abs=1e-3)
    schedule = pd.DataFrame([broken], case.times, result.schedule.columns)
    assert [each.quantity for each in ieng.validate(case, schedule).violations] == [quantity]


def test_a_rating_in_mva_is_shared_as_brute_force_would():
    case = sgen_case({"sn_mva": 1.0} | FREE)
    net, imports = case.replace(power=case.power).power, []
    for angle in np.linspace(0, 0.1, 11):
        net.sgen.loc[0, ["p_mw", "q_mvar"]] = np.cos(angle), np.sin(angle)
        pp.runpp(net, numba=False)
        imports.append(net.res_ext_grid.p_mw[0])
    assert 0 < np.argmin(imports) < 10
    assert ieng.run(case).summary["cost"]["power"] == pytest.approx(50 * min(imports), abs=1e-3)


def test_limits_hold_in_every_outcome():
    case = sgen_case({"min_p_mw": 0.9, "max_p_mw": 1.05}, -20.0)
    case = power_case(case.power, [-20.0, 50.0], sgen_percent=20.0)
    result = ieng.run(case)
    assert_physical(result)
    worst = result.scenarios["worst"].schedule["sgen.0.p_mw"]
    assert worst.tolist() == pytest.approx([0.9, 0.8], abs=1e-4)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (({"min_p_mw": 0.8, "max_p_mw": 0.5},), "min_p_mw above its max_p_mw"),
        (({"min_q_mvar": 0.5, "max_q_mvar": 0.6, "sn_mva": 0.4},), "beyond its sn_mva"),
        (({}, 50.0, 1.0, FALLING | {"id_q_capability_curve": 3}), "capability curve"),
    ],
)
def test_limits_that_contradict_each_other_are_named(case, words):
    with pytest.raises(ieng.InputError, match=f"sgen 0 has .*{words}"):
        ieng.run(sgen_case(*case))


@pytest.mark.parametrize("price", [50.0, 0.0])
def test_nothing_is_curtailed_cycled_or_made_reactive_for_no_reason(price):
    net = power_net(1.0, km=2)
    pp.create_sgens(net, [1, 1], [3.0, 2.0], min_q_mvar=-1.0, max_q_mvar=3.0)
    pp.create_storage(net, 1, 0.0, 2.0, min_p_mw=-1.0, max_p_mw=1.0)
    result = ieng.run(power_case(net, [price] * 3, {"sgen": [1.0, 0.6, 0.8]}))
    assert result.res_sgen["curtailed_mw"].max(axis=None) < 1e-3
    assert result.res_sgen["q_mvar"].abs().max(axis=None) < 1e-3
    assert result.res_storage["p_mw"].abs().max(axis=None) < 1e-3
