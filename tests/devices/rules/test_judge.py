"""Schedules by hand, each of which breaks one rule."""

import pandas as pd
import pytest

import ieng
from tests.devices.site import joint_case

RULES = {
    "max_p_mw": 1.0,
    "min_p_mw": 0.2,
    "max_ramp_mw_per_h": 0.3,
    "min_up_h": 2.0,
    "min_down_h": 2.0,
    "start_cost": 7.0,
    "availability": "share",
    "efficiency_percent": 40,
    "name": "it",
}
HEAT = {"heat_efficiency_percent": 40, "heat_price_per_mwh": 0}
KINDS = {"electrolyser": {}, "fuel_cell": {}, "chp": HEAT}


def judged(table, p_mw, **keys):
    case = joint_case([50.0] * 6, {"share": [1, 1, 1, 0.45, 1, 1]})
    getattr(ieng, f"create_{table}")(case, 1, 0, **RULES | KINDS[table] | keys)
    return ieng.validate(case, pd.DataFrame({f"{table}.it.p_mw": p_mw}, case.times))


def faults(validation):
    return [(each.quantity, each.step) for each in validation.violations]


@pytest.mark.parametrize(
    ("table", "p_mw", "keys", "found"),
    [
        ("electrolyser", [0.3, 0.19, 0.3, 0, 0, 0], {}, ("p_mw", 1)),
        ("fuel_cell", [0.3, 0.61, 0.5, 0.3, 0, 0], {}, ("ramp_mw", 1)),
        ("chp", [0.3, 0.6, 0.29, 0, 0, 0], {}, ("ramp_mw", 2)),
        ("electrolyser", [0, 0.31, 0.3, 0, 0, 0], {}, ("start_p_mw", 1)),
        ("fuel_cell", [0.3, 0.31, 0, 0, 0, 0], {}, ("stop_p_mw", 2)),
        ("chp", [0, 0.3, 0, 0, 0, 0], {}, ("up_h", 2)),
        ("electrolyser", [0.3, 0.3, 0, 0.3, 0.3, 0.3], {}, ("down_h", 3)),
        ("fuel_cell", [0.3, 0.3, 0.3, 0.46, 0.3, 0.3], {}, ("p_mw", 3)),
        ("chp", [0.3] * 6, {"initial_p_mw": 0.7}, ("ramp_mw", 0)),
        (
            "electrolyser",
            [0.02, 0.3, 0.3, 0, 0, 0],
            {"standby_p_mw": 0.02},
            ("standby_after_off_mw", 0),
        ),
    ],
)
def test_a_schedule_that_breaks_one_rule_fails_on_it(table, p_mw, keys, found):
    assert faults(judged(table, p_mw, **keys)) == [found]


def test_spells_that_the_horizon_cuts_short_are_long_enough_and_the_owner_pays_for_starts():
    validation = judged("fuel_cell", [0.2, 0, 0, 0, 0, 0.3], initial_p_mw=0.5)
    assert validation.passed
    assert validation.state["fuel_cell.it.start"].tolist() == [0, 0, 0, 0, 0, 1]
    assert validation.cost["power"] == pytest.approx(50 * (12 - 0.5) + 7, abs=0.01)


def test_standby_makes_no_hydrogen_and_leaving_it_is_no_start():
    validation = judged("electrolyser", [0.3, 0.3, 0.02, 0.3, 0.3, 0], standby_p_mw=0.02)
    assert validation.passed
    assert validation.state["electrolyser.it.standby"].tolist() == [0, 0, 1, 0, 0, 0]
    assert validation.cost["gas"] == pytest.approx(30 * (120 - 0.4 * 1.2) + 7, abs=1e-3)


def test_the_gas_is_linear_between_the_points_of_a_curve():
    """0.2 MW burn 0.8 and 0.6 MW burn 1.2, so 0.3 MW burn 0.9."""
    curve = [[20, 25], [60, 50], [100, 40]]
    validation = judged("fuel_cell", [0.3] * 6, efficiency_curve=curve)
    assert validation.cost["gas"] == pytest.approx(30 * 6 * 20.9, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min_p_mw": 2.0}, r"min_p_mw \(2\) is above max_p_mw"),
        ({"initial_p_mw": 0.1}, "initial_p_mw .* is below the minimum load"),
        ({"standby_p_mw": 0.3}, "standby_p_mw .* must be below min_p_mw"),
        ({"technology": "sofc"}, "choose from 'alkaline', 'pem', 'soec'"),
        ({"efficiency_curve": [[0.2, 0.7], [1, 0.6]]}, "must end at a load of 100"),
        ({"efficiency_curve": [[50, 70], [20, 60], [100, 60]]}, "in rising order"),
        ({"efficiency_curve": [[90, 80], [100, 60]]}, "a higher load would mean less gas"),
        ({"availability": 80}, "must be a share, from 0 to 1"),
        ({"availability": "import_price"}, "'import_price' of electrolyser 'it' is 50 in step 0"),
        ({"availability": "missing"}, "availability names 'missing'"),
        ({"initial_p_mw": 1.0, "max_ramp_mw_per_h": 0.1}, "cannot ramp down .* in step 3"),
    ],
)
def test_a_wrong_rule_is_named(keys, words):
    with pytest.raises(ieng.InputError, match=words):
        judged("electrolyser", [0.0] * 6, **keys)


def test_a_technology_gives_defaults_that_stated_keys_replace():
    case = joint_case([50.0])
    ieng.create_electrolyser(case, 1, 0, max_p_mw=2.0, technology="alkaline", start_cost=0)
    ieng.create_fuel_cell(case, 1, 0, max_p_mw=2.0, efficiency_percent=55, technology="sofc")
    (stack,), (cell,) = case.settings.electrolyser, case.settings.fuel_cell
    assert (stack.rules.min_p_mw, stack.rules.standby_p_mw) == (0.3, 0.02)
    assert (stack.efficiency_percent, stack.rules.start_cost) == (69.2, 0)
    assert (cell.rules.min_p_mw, cell.rules.min_down_h) == (1.4, 25)
