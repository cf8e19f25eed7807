"""Limits that a power net states: held by the optimiser, judged by the replay, or listed."""

import pandapower as pp
import pandas as pd
import pytest

import ieng
from tests.empty_net import empty_power_net

TIMES = pd.date_range("2025-04-15", periods=2, freq="h")


def feeder(q_mvar=1.0, length_km=3.0):
    net = empty_power_net()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, length_km, 0.16, 0.12, 0.0, 0.36)
    pp.create_load(net, 1, 3.0, q_mvar)
    return net


def day(net, **settings):
    profiles = pd.DataFrame({"load": 1.0}, TIMES)
    return ieng.Case(power=net, profiles=profiles, import_price_per_mwh=100, **settings)


def as_it_stands(net, **settings):
    return ieng.validate(day(net, **settings), pd.DataFrame(index=TIMES))


def broken(verdict):
    return {(each.element, each.quantity) for each in verdict.violations}


@pytest.mark.parametrize(
    ("slack", "column", "limit"), [("ext_grid", "max_q_mvar", 0.2), ("gen", "min_q_mvar", 1.5)]
)
def test_a_slacks_reactive_range_is_held_and_judged(slack, column, limit):
    net = feeder()
    if slack == "gen":
        net.ext_grid["in_service"] = False
        pp.create_gen(net, 0, 0.0, slack=True)
    net[slack][column] = limit
    assert broken(as_it_stands(net)) == {(f"{slack} 0", "import_mvar")}
    with pytest.raises(ieng.InfeasibleError, match=f"set {column} of the slack to 1.0"):
        ieng.run(day(net))

    pp.create_sgen(net, 1, 0.0, min_q_mvar=-0.9, max_q_mvar=0.9)
    result = ieng.run(day(net))
    net.sgen["q_mvar"] = result.schedule["sgen.0.q_mvar"].iloc[0]
    pp.runpp(net, numba=False)
    q_mvar = net[f"res_{slack}"]["q_mvar"][0]
    assert result.validation.passed
    assert q_mvar < limit + 1e-3 if column == "max_q_mvar" else q_mvar > limit - 1e-3


def test_a_gen_beside_the_slack_adds_its_reactive_range():
    net = feeder()
    net.ext_grid["max_q_mvar"] = 0.5
    pp.create_gen(net, 0, 1.0, max_q_mvar=0.6)
    assert ieng.run(day(net)).validation.passed
    net.gen["max_q_mvar"] = 0.4
    assert {each.limit for each in as_it_stands(net).violations} == {0.9}
