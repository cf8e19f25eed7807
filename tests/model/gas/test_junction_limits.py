"""Limits that differ by junction."""

import pandapipes as ps
import pytest

import ieng
from tests.devices.site import power_case, power_net


def town(flow="steady", limits=None, at=1, **keys):
    """A gate feeds junction 1, and that feeds the customers at 2 and, through 2, at 3."""
    gas = ps.create_empty_network(fluid="hgas")
    ps.create_junctions(gas, 4, 4.0, 283.15)
    ps.create_ext_grid(gas, 0, 4.0, 283.15)
    for start in range(3):
        ps.create_pipe_from_parameters(
            gas, start, start + 1, 2.0, inner_diameter_mm=150, sections=2
        )
    ps.create_sinks(gas, [1, 2, 3], 0.1)
    for (junction, key), value in (limits or {}).items():
        gas.junction.loc[junction, key] = value
    keys = {"gas_price_per_mwh": 30.0, "max_h2_percent": 20.0, "flow": flow} | keys
    case = power_case(power_net(), [0.0] * 4, {"sink": [1.0, 0.7, 0.8, 1.0]}, gas=gas, **keys)
    ieng.create_electrolyser(case, 1, at, max_p_mw=3.0, efficiency_percent=70, name="stack")
    return case


@pytest.mark.parametrize("method", ["central", "admm"])
@pytest.mark.parametrize("flow", ["steady", "auto", "dynamic"])
def test_one_customer_holds_back_the_hydrogen_that_reaches_it(method, flow):
    """In a chain every junction behind the injection gets the same blend."""
    result = ieng.run(town(flow, {(3, "max_h2_percent"): 2.0}), method)
    alike = ieng.run(town(flow, max_h2_percent=2.0))
    assert result.validation.passed
    made, expected = (each.summary["power_for_electrolysis_mwh"] for each in (result, alike))
    assert 0.97 * expected <= made <= (1.001 if flow == "steady" else 1.6) * expected
    assert "junction 3" in {e.element for e in result.validation.binding if e.limit == 2.0}


def test_a_customer_upstream_holds_nothing_back():
    result = ieng.run(town(limits={(1, "max_h2_percent"): 0.0}, at=2))
    assert result.validation.passed
    assert list(result.res_junction.h2_percent.iloc[0]) == pytest.approx([0, 0, 20, 20], abs=0.01)


def test_the_replay_names_that_customer_alone():
    schedule = ieng.run(town()).schedule
    found = ieng.validate(town(limits={(2, "max_h2_percent"): 2.0}), schedule).violations
    assert {(each.element, each.limit) for each in found} == {("junction 2", 2.0)}


def test_the_stricter_of_a_column_and_its_key_holds():
    limits = {(1, "max_h2_percent"): 30.0, (2, "min_p_bar"): 3.5, (3, "min_p_bar"): 1.0}
    limits |= {(2, "max_p_bar"): 4.5, (3, "max_p_bar"): 9.0}
    _, gas = ieng.run(town(limits=limits, min_p_bar=3.0, max_p_bar=5.0)).to_nets(0)
    assert gas.junction[["min_p_bar", "max_p_bar", "max_h2_percent"]].values.tolist() == [
        [3, 5, 20],
        [3, 5, 20],
        [3.5, 4.5, 20],
        [3, 5, 20],
    ]


@pytest.mark.parametrize("flow", ["steady", "dynamic"])
def test_each_pressure_level_keeps_its_own_floor(flow):
    """A regulator feeds junctions 4 and 5 at 0.1 bar. A fuel cell there would draw 5 too low."""
    limits = {(junction, "min_p_bar"): 3.0 for junction in range(4)}
    case = town(flow, limits | {(1, "max_h2_percent"): 5.0}, max_h2_percent=None)
    ps.create_junctions(case.gas, 2, 0.1, 283.15, min_p_bar=0.08)
    ps.create_pressure_control(case.gas, 3, 4, 4, 0.1)
    ps.create_pipe_from_parameters(case.gas, 4, 5, 0.5, inner_diameter_mm=100.0)
    ps.create_sink(case.gas, 5, 0.005)
    ieng.create_fuel_cell(case, 1, 5, max_p_mw=2.0, efficiency_percent=50)
    result = ieng.run(case.replace(profiles=case.profiles.assign(import_price=200.0)))
    assert result.validation.passed
    assert result.res_junction.p_bar[5].min() == pytest.approx(0.08, abs=1e-3)
