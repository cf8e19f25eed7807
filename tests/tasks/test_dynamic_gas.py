"""Dynamic flow and a band on the gas demand, together with the other features."""

import pandas as pd
import pytest

import ieng
from tests.checks import surplus
from tests.gas_nets import chain
from tests.model.gas.test_dynamic import dynamic_case, peaks, two_in_a_row
from tests.small import small_case

pytestmark = pytest.mark.slow


def test_a_study_runs_each_day_under_dynamic_flow():
    case = dynamic_case(chain(demand_mw=1.0), [0.0, 50.0], minutes=720)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=70, name="e")
    day = ieng.run(case.on_day("2025-01-01"))
    days = ieng.study(case, days=["2025-01-01"], workers=1).days
    assert 9.5 < peaks(day).max() < 10
    assert days["hydrogen_mwh"].item() == pytest.approx(
        0.7 * day.summary["power_for_electrolysis_mwh"]
    )


def test_a_simulation_finds_the_peak_that_a_milder_hour_brings():
    result = ieng.run(two_in_a_row())
    actual = pd.DataFrame({"sink": [1.0, 1.0, 0.9]}, result.case.times)
    found = ieng.simulate(result.case, result, actual).violations
    assert set(found["step"]) == {2}
    assert found["value"].max() == pytest.approx(10.8, abs=0.2)


def test_operating_rules_hold_with_blends_that_meet():
    case = two_in_a_row(sink_percent=10.0)
    rules = {"min_p_mw": 0.05, "start_cost": 0.1}
    stacks = tuple(each.model_copy(update=rules) for each in case.settings.electrolyser)
    result = ieng.run(
        case.replace(settings=case.settings.model_copy(update={"electrolyser": stacks})), "admm"
    )
    p_mw = result.schedule.filter(like=".p_mw").filter(like="electrolyser")
    assert result.validation.passed and surplus(result) > 6
    assert ((p_mw == 0) | (p_mw > 0.05 - 1e-6)).all(axis=None)


def test_a_comparison_is_valid_under_dynamic_flow():
    assert ieng.compare(small_case(flow="dynamic", max_h2_percent=5.0)).passed
