"""By default the blend holds its limits in time too. The dynamic replay alone is the judge here."""

import numpy as np
import pytest

import ieng
from ieng.replay import gas as replay
from tests.gas_nets import chain
from tests.model.gas.test_dynamic import dynamic_case, two_in_a_row


def meeting(**keys):
    case = two_in_a_row(**{"flow": None} | keys)
    case.profiles["sink"] = [1.0, 0.6, 0.6]
    return case


def under(flow, case):
    gas = case.settings.gas.model_copy(update={"flow": flow})
    return case.replace(settings=case.settings.model_copy(update={"gas": gas}))


def peak_percent(case, schedule):
    state = ieng.validate(under("dynamic", case), schedule).state
    return state.filter(like="max_h2_percent").max(axis=None)


def test_a_schedule_that_only_steady_flow_allows_is_not_valid():
    steady = ieng.run(meeting(flow="steady"))
    assert steady.validation.passed and peak_percent(meeting(), steady.schedule) > 10.5
    verdict = ieng.validate(meeting(), steady.schedule)
    assert {each.quantity for each in verdict.violations} == {"h2_percent"}
    assert verdict.state.equals(ieng.validate(steady.case, steady.schedule).state)


@pytest.mark.parametrize("method", ["central", "admm"])
def test_the_limit_is_drawn_in_until_the_blend_holds_and_no_further(method):
    """How near it comes depends on how a tie between the two electrolysers is broken."""
    by_default = ieng.run(meeting(), method)
    assert by_default.validation.passed and by_default.summary["agreement"]
    result = ieng.run(meeting().replace(settings={"solver": {"formulation": "cones"}}), method)
    assert result.validation.passed and result.summary["agreement"]
    assert 9.7 < peak_percent(meeting(), result.schedule) < 10.01
    assert "h2_percent" in {each.quantity for each in result.validation.binding}


def test_a_limit_on_another_quality_holds_in_time():
    case = meeting(max_h2_percent=50.0, min_relative_density=0.53)
    assert ieng.validate(under("dynamic", case), ieng.run(case).schedule).passed


def test_hydrogen_that_is_still_in_the_pipes_leaves_the_pressure_its_floor():
    gas = chain(3, demand_mw=1.0)
    gas.pipe["length_km"] = 4.0
    keys = {"minutes": 30, "max_h2_percent": 20, "min_p_bar": 0.8, "flow": None}
    case = dynamic_case(gas, [0.0, 0.0, 300.0], **keys)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=70, name="e")
    ieng.create_fuel_cell(case, 3, 2, max_p_mw=2.0, efficiency_percent=50, name="f")
    result = ieng.run(case)
    assert result.validation.passed and result.schedule["fuel_cell.f.p_mw"].iloc[2] > 0.1
    assert ieng.validate(under("dynamic", case), result.schedule).passed


def test_far_from_its_limits_a_run_makes_no_dynamic_replay(monkeypatch):
    monkeypatch.setattr(replay, "dynamic_day", lambda _: pytest.fail("It was not needed."))
    case = dynamic_case(chain(demand_mw=3.0), [0.0], flow=None, min_p_bar=0.0)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=0.05, efficiency_percent=70, name="e")
    assert ieng.run(case).res_junction.h2_percent.max(axis=None) > 3


@pytest.mark.parametrize(
    "seeds", [range(6), pytest.param(range(6, 60), marks=pytest.mark.slow)], ids=str
)
def test_whatever_is_valid_by_default_holds_its_blend_under_dynamic_flow(seeds):
    for seed in seeds:
        rng, case = np.random.default_rng(seed), meeting()
        case.profiles["sink"] = rng.uniform(0.4, 1.2, 3)
        schedule = case.profiles[[]].assign(
            **{f"electrolyser.e{n}.p_mw": rng.uniform(0, 0.07, 3) for n in (0, 1)}
        )
        assert ieng.validate(case, schedule).passed <= (peak_percent(case, schedule) < 10.01), seed


@pytest.mark.slow
def test_the_band_of_the_demand_holds_in_time_also_in_a_simulation():
    case = meeting(sink_percent=15.0)
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=0.1, name="tank")
    result = ieng.run(case)
    assert result.validation.passed and "gas-demand-low-high" in result.scenarios
    assert ieng.simulate(case, result, samples=6, seed=1).passed


@pytest.mark.slow
def test_a_comparison_holds_in_time():
    comparison = ieng.compare(meeting())
    schedule = comparison.scenarios(1, 4)["forecast"].schedule
    assert comparison.passed and 9 < peak_percent(meeting(), schedule) < 10.01


@pytest.mark.slow
def test_the_bundled_town_holds_in_time():
    result = ieng.run(ieng.load_case("meshed-town"))
    assert result.validation.passed and 19.7 < peak_percent(result.case, result.schedule) < 20.01
