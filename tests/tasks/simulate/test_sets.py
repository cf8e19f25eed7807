"""Drawing outcomes, and telling whether one lies in the set."""

import numpy as np
import pytest

from ieng.case.settings import Uncertainty
from ieng.case.uncertainty import draw_deviations, uncertainty_set
from ieng.tasks.simulate.outcomes import SetGauge
from tests.cases import reference_case
from tests.combinations.features import day_with


def bands(budget=None):
    case = reference_case("export")
    case.power.sgen["max_p_mw"] = [1.3, 1.2, 1.5, 1.5]  # the first meets its capacity at night
    uncertainty = Uncertainty(load_percent=5.0, sgen_percent=15.0, budget=budget)
    return uncertainty_set(
        case.replace(settings=case.settings.model_copy(update={"uncertainty": uncertainty}))
    )


def outside(placing):
    return {name: list(at[~at["within_band"]].index.hour) for name, at in placing.groups.items()}


def test_samples_have_the_stated_coverage_and_persistence():
    drawn = draw_deviations(own := bands(), 2000, seed=0, coverage=0.8)
    assert np.mean(np.abs(drawn) <= 1) == pytest.approx(0.8, abs=0.01)
    assert np.corrcoef(drawn[:, 0, 5], drawn[:, 0, 6])[0, 1] == pytest.approx(0.8, abs=0.03)
    assert np.corrcoef(drawn[:, 0, 5], drawn[:, 1, 5])[0, 1] == pytest.approx(0, abs=0.06)
    again, other = (draw_deviations(own, 1, seed, coverage=0.8)[0] for seed in (0, 1))
    assert np.array_equal(drawn[0], again) and not np.allclose(drawn[0], other)


def test_nothing_is_drawn_below_zero():
    drawn = draw_deviations(wide := bands(), 50, seed=0, coverage=0.01)
    assert min(wide.group_factor(each).min() for each in drawn) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("budget", [None, 3])
def test_with_full_coverage_every_sample_lies_in_the_set(budget):
    gauge = SetGauge(own := bands(budget))
    for deviation in draw_deviations(own, 3, seed=2, coverage=1.0):
        assert np.abs(deviation).sum(axis=1).min() > 2
        assert gauge.place(own.outcome(deviation)).within_set


def test_each_way_out_of_the_set_is_seen():
    gauge = SetGauge(own := bands(budget=3))
    case, at = own.case, np.arange(24)

    def place(**factors):
        return gauge.place(case.replace(profiles=case.profiles.assign(**factors)))

    load, solar = case.profiles["load"], case.profiles["solar"]
    assert place(load=load * np.where(at < 3, 1.05, 1)).within_set
    assert not place(load=load * np.where(at < 4, 1.05, 1)).within_set
    beyond = place(load=load * np.where(at == 7, 1.051, 1), solar=solar + 0.01 * (at == 2))
    assert outside(beyond) == {"load": [7], "wind": [], "solar": [2]}
    assert not beyond.within_set
    alone = place(**{"load.0.p_mw": case.power.load.p_mw[0] * load * np.where(at, 1, 1.04)})
    assert not any(outside(alone).values()) and not alone.within_set
    assert not place(import_price=case.profiles["import_price"] + 1).within_set


def test_a_column_of_a_device_that_departs_from_its_forecast_leaves_the_set():
    case = day_with("chp", "offtake", "rules", "worst_cost")
    gauge = SetGauge(uncertainty_set(case))
    assert gauge.place(case).within_set
    for name in ("heat", "cars", "staffed"):
        halved = case.profiles.assign(**{name: case.profiles[name] / 2})
        assert not gauge.place(case.replace(profiles=halved)).within_set
