"""Random mixes of all features hold the invariants. `python -m tests.properties` tries more."""

import pytest

from tests.properties.invariants import Findings, examine
from tests.properties.random_case import FEATURES, Recipe

QUICK, SLOW = range(4), [*range(4, 20), 20, 152, 167]


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(s, marks=pytest.mark.slow) for s in SLOW)])
def test_a_random_case_holds_every_invariant(seed):
    assert examine(seed) == Findings()


def test_these_seeds_draw_every_feature_and_size():
    recipes = [Recipe.of(seed) for seed in (*QUICK, *SLOW)]
    assert set().union(*(each.features for each in recipes)) == set(FEATURES)
    assert min(each.size for each in recipes) < 0.01 < 100 < max(each.size for each in recipes)
