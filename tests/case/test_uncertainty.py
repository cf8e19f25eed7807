import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from ieng.case import series
from ieng.case.case import Case
from ieng.case.checks import case_notices, check_case
from ieng.case.fitting import fit_band
from ieng.case.uncertainty import uncertainty_set
from ieng.errors import InputError


def with_uncertainty(case, history=None, **keys):
    return Case(case.power, None, case.profiles, history=history, settings={"uncertainty": keys})


def wind_history(errors, end="2025-04-14 23:00"):
    times = pd.date_range(end=end, periods=len(errors), freq="h")
    return pd.DataFrame({"Wind_forecast": 50.0, "wind_actual": 50 * (1 + errors)}, index=times)


def test_no_uncertainty_is_a_set_without_groups(case):
    outcomes = uncertainty_set(Case(case.power, None, case.profiles))
    assert outcomes.groups == ()
    assert (outcomes.load_factor(outcomes.up) == 1).all()
    assert (outcomes.sgen_factor(outcomes.up, [0, 1]) == 1).all()


def test_a_corner_scales_the_ordinary_columns(case):
    outcomes = uncertainty_set(case)
    assert outcomes.groups == ("load", "wind", "solar")
    assert outcomes.up[2, [0, 12]].tolist() == [0, 0.15]
    corner = outcomes.outcome(np.repeat([[1.0], [-1.0], [-1.0]], 24, axis=1))
    pd.testing.assert_frame_equal(corner.profiles, case.profiles * [1.05, 0.85, 0.85, 1, 1])
    assert corner.settings.uncertainty is None


def test_bands_and_budgets_per_group_and_step(case):
    case.profiles["band"] = np.arange(24.0)
    groups = {"WIND": {"up_percent": 10, "down_percent": 150, "budget": 0}, "solar": {"percent": 0}}
    outcomes = uncertainty_set(
        with_uncertainty(case, load_percent="band", sgen_percent=15, budget=99, group=groups)
    )
    assert outcomes.groups == ("load", "wind")
    assert outcomes.up[:, 5].tolist() == [0.05, 0.1]
    assert outcomes.down[:, 5].tolist() == [0.05, 1]
    assert outcomes.budget.tolist() == [24, 0]
    assert outcomes.sgen_group == {0: 1, 2: 1}


@pytest.mark.parametrize("seed", range(4))
def test_an_outcome_is_the_forecast_times_the_factors(case, seed):
    """With shared columns, capacities, constant elements and absolute columns."""
    random = np.random.default_rng(seed)
    net = case.power
    net.sgen["q_mvar"] = 0.1
    net.sgen["max_p_mw"] = [1.3, 1.2, np.nan, 2.0]
    pp.create_sgen(net, 5, 0.2, q_mvar=0.05)
    pp.create_asymmetric_load(net, 5, p_a_mw=0.1, q_b_mvar=0.02)
    net.load.loc[random.integers(32), "profile"] = random.choice(["wind", "solar", "load"])
    case.gas.sink.loc[0, "profile"] = random.choice(["load", "sink"])
    for name in random.choice(["load.3.p_mw", "load.4.q_mvar", "sgen.3.p_mw", "sgen.2.q_mvar"], 2):
        case.profiles[name] = random.uniform(0, 1, 24)
    outcomes = uncertainty_set(case)
    deviation = random.uniform(-1, 1, outcomes.up.shape).round(seed % 2)
    outcome = outcomes.outcome(deviation)
    check_case(outcome)
    factors = {"sgen": outcomes.sgen_factor(deviation, net.sgen.index).T, "sink": 1}
    for name in ("load", "asymmetric_load", "sgen", "sink"):
        table = series.PROFILED[name]
        factor = factors.get(name, outcomes.load_factor(deviation)[:, None])
        for quantity in table.quantities:
            before, after = (
                series.element_values(each, table.carrier, name, quantity)
                for each in (case, outcome)
            )
            np.testing.assert_allclose(after, before * factor, rtol=1e-12)


def test_generation_stops_at_its_capacity(case):
    case.power.sgen["max_p_mw"] = [1.3, 1.2, np.nan, 1.5]
    outcomes = uncertainty_set(case)
    top = outcomes.outcome(np.ones_like(outcomes.up))
    peaks = series.element_values(top, "power", "sgen", "p_mw").max()
    assert peaks.tolist() == pytest.approx([1.3, 1.2, 1.5 * 0.85 * 1.15, 1.5])


def test_a_fit_finds_the_quantiles_of_a_known_distribution():
    errors = np.random.default_rng(0).uniform(-0.3, 0.1, 8000)
    band = fit_band(wind_history(errors), "wind", 90)
    assert (band.down_percent, band.up_percent) == pytest.approx((28, 8), abs=0.4)
    assert 90 <= band.coverage_percent < 90.1
    assert band.held_out_coverage_percent == pytest.approx(90, abs=2)


def test_held_out_coverage_shows_errors_that_grow():
    errors = np.random.default_rng(0).uniform(-0.1, 0.1, 4000) * np.repeat([1, 1, 1, 3], 1000)
    assert fit_band(wind_history(errors), "wind", 90).held_out_coverage_percent < 35


def test_only_the_past_is_fitted_and_its_coverage_is_announced(case):
    errors = np.concatenate([np.full(48, 0.9), np.tile([-0.2, 0.1], 48), np.full(48, 0.7)])
    history = wind_history(errors, end="2025-04-16 23:00")
    fitted = with_uncertainty(case, history, coverage_percent=90, history_days=4, load_percent=5)
    outcomes = uncertainty_set(fitted)
    assert outcomes.groups == ("load", "wind")
    assert (outcomes.down[1, 0], outcomes.up[1, 0]) == pytest.approx((0.2, 0.1))
    assert any("covers 100.0 % of 96" in notice for notice in case_notices(fitted))
    stated = with_uncertainty(case, history, history_days=4, sgen_percent=15)
    assert any("covers 50.0 % of 96" in notice for notice in case_notices(stated))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"load_percent": -1}, "must not be negative"),
        ({"budget": -1}, "budget = -1"),
        ({"group": {"wnid": {"percent": 5}}}, "Did you mean 'wind'"),
        ({"group": {"wind": {"precent": 5}}}, "Did you mean 'percent'"),
        ({"sgen_percent": "below"}, "'below' .* is negative"),
        ({"history": wind_history(np.zeros(47)), "coverage_percent": 80}, "too short"),
        ({"history": wind_history(np.zeros(199)), "coverage_percent": 99}, "needs 200"),
    ],
)
def test_unusable_sets_are_refused(case, keys, message):
    case.profiles["below"] = -1.0
    with pytest.raises(InputError, match=message):
        check_case(with_uncertainty(case, **keys))
