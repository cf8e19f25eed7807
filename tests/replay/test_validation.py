"""Both replays as one verdict."""

import numpy as np
import pandas as pd
import pytest

from ieng.replay import validate
from ieng.verdict import Validation, Violation, charge, check_limits, merge
from tests.cases import reference_case
from tests.power_nets import plain_schedule


@pytest.fixture(scope="module")
def case():
    whole = reference_case("export")
    return whole.replace(profiles=whole.profiles.iloc[17:19])


def test_each_half_gives_its_part_of_the_whole(case):
    schedule = plain_schedule(case, {"electrolyser.el24.p_mw": 0.3, "fuel_cell.fc12.p_mw": 0.5})
    whole = validate(case, schedule)
    power, gas = (validate(case.replace(**{net: None}), schedule) for net in ("gas", "power"))
    assert whole.passed
    assert whole.cost == power.cost | gas.cost and set(whole.cost) == {"power", "gas"}
    pd.testing.assert_frame_equal(whole.state, power.state.join(gas.state))


def test_a_fault_that_both_replays_see_is_listed_once(case):
    verdict = validate(case, plain_schedule(case, {"electrolyser.el24.p_mw": [0.6, 0]}))
    assert [each.element for each in verdict.violations].count("electrolyser el24") == 1


@pytest.mark.parametrize(("p_mw", "cost"), [(0.0, 0.0), (0.1, 48 * 2 / 24)])
def test_a_tank_is_paid_for_only_in_a_deal(case, p_mw, cost):
    gas = case.settings.gas
    tanks = (gas.hydrogen_tank[0].model_copy(update={"daily_cost": 48.0}),)
    gas = gas.model_copy(update={"hydrogen_tank": tanks})
    free = case.replace(power=None)
    dear = free.replace(settings=case.settings.model_copy(update={"gas": gas}))
    schedule = plain_schedule(case, {"fuel_cell.fc6.p_mw": p_mw})
    extra = validate(dear, schedule).cost["gas"] - validate(free, schedule).cost["gas"]
    assert extra == pytest.approx(cost)


def test_limits_are_broken_binding_or_clear():
    times = pd.date_range("2025-01-01", periods=2, freq="h")
    values = pd.DataFrame({7: [0.8, 0.9], 9: [np.nan, 1.3]}, times)
    verdict = check_limits("bus", "vm_pu", values, lower=0.9, upper=[1.1, 1.2], tolerance=1e-5)
    assert [str(each) for each in verdict.violations] == [
        "bus 7: vm_pu is 0.8, below the limit of 0.9 in step 0 (2025-01-01 00:00)",
        "bus 9: vm_pu is 1.3, above the limit of 1.2 in step 1 (2025-01-01 01:00)",
    ]
    assert verdict.binding == (Violation("bus 7", "vm_pu", 1, times[1], 0.9, 0.9),)


def test_merging_adds_costs_and_keeps_every_violation():
    late, early = (Violation("bus 1", "vm_pu", step, None, 0.8, 0.9) for step in (5, 2))
    merged = merge(
        Validation((late,)), charge("gas", "a", 1), Validation((early,)), charge("gas", "b", 2)
    )
    assert (merged.violations, merged.cost, merged.passed) == ((early, late), {"gas": 3}, False)
