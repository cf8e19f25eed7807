"""Neither the size of a case nor a further optional device spoils its deal."""

from dataclasses import replace

import pytest

import ieng
from tests.checks import surplus
from tests.properties.random_case import Recipe

PLANT = frozenset({"electrolyser", "fuel_cell", "battery", "no_export"})


@pytest.mark.parametrize("method", ["central", "admm"])
def test_the_gain_grows_with_the_size_from_kilowatts_to_a_gigawatt(monkeypatch, method):
    gains = []
    for size in (1.0, 0.005, 150.0, 1000.0):
        monkeypatch.setattr(Recipe, "size", size)
        result = ieng.run(Recipe(180, PLANT).case(), method)
        assert result.validation.passed
        gains.append(surplus(result) / size)
    assert gains[0] > 10 and gains == pytest.approx([gains[0]] * 4, rel=0.005)


def test_the_repair_leaves_no_more_slack_at_a_gigawatt_than_the_replay_allows(monkeypatch):
    monkeypatch.setattr(Recipe, "size", 1000.0)
    assert ieng.run(Recipe(181, PLANT).case()).validation.passed


@pytest.mark.parametrize("seed", [167, 268])
def test_modes_are_found_under_a_feed_in_tariff_by_both_formulations(seed):
    recipe = Recipe.of(seed)
    cones, reduced = (
        surplus(ieng.run(replace(recipe, formulation=name).case())) for name in ("cones", "reduced")
    )
    assert cones > 0 and reduced == pytest.approx(cones, rel=0.01)


@pytest.mark.slow
def test_admm_ends_where_a_dynamic_flow_makes_its_offers_swing():
    central, private = (
        surplus(ieng.run(Recipe.of(64).case(), name)) for name in ("central", "admm")
    )
    assert central > 0 and private == pytest.approx(central, rel=0.02)


@pytest.mark.slow
def test_a_dynamic_flow_under_a_band_of_demand_gets_its_deal():
    town = ieng.load_case("meshed-town")
    gas = {"flow": "dynamic", "uncertainty": {"sink_percent": 10.0}}
    result = ieng.run(town.replace(profiles=town.profiles[:12], settings={"gas": gas}))
    assert result.validation.passed and result.summary["agreement"]
