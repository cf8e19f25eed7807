"""Seeded random nets: another description of the same network gives the same deal."""

import copy

import pytest

import ieng
from tests.checks import assert_physical, joint_cost, surplus
from tests.random_nets import NODES, build, random_design


def renumber(design):
    design["labels"] = [41, 7, 900, 3, 0, 18, 5, 12]


def reverse(design):
    for kind in ("lines", "pipes"):
        design[kind][::2] = [(end, start, km) for start, end, km in design[kind][::2]]


def split(design):
    for kind in ("lines", "pipes"):
        start, end, km = design[kind].pop(0)
        design[kind] += [(start, NODES, 0.3 * km), (NODES, end, 0.7 * km)]


def rebase(design):
    design["sn_mva"] = 100.0


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 5))]
)
def test_the_description_does_not_change_the_deal(seed):
    design = random_design(seed)
    original = ieng.run(build(design))
    assert_physical(original)
    assert surplus(original) > 10
    for change in (renumber, reverse, split, rebase):
        other = copy.deepcopy(design)
        change(other)
        result = ieng.run(build(other))
        assert_physical(result)
        within = 1e-3 * surplus(original)
        assert joint_cost(result) == pytest.approx(joint_cost(original), abs=within), change
        assert surplus(result) == pytest.approx(surplus(original), abs=within), change
