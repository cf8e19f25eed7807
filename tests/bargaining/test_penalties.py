"""The rule by which ADMM's penalty follows the gas operator's answers."""

import numpy as np
import pytest

from ieng.bargaining import tuning
from ieng.bargaining.admm import Penalties


def penalty_after(rounds):
    """Each round is a residual, an offer and a price. The penalty starts at 0.1 x 100 / 2 = 5."""
    penalties = Penalties(price=100.0, rating_mw=np.array([[2.0]]), step_count=1)
    for each in rounds:
        penalties.adapt(*np.reshape(each, (3, 1, 1)))
    return penalties.values.item()


@pytest.mark.parametrize(
    ("second_round", "expected"),
    [
        pytest.param((0.1, 1.0, 60.0), 15, id="a limit binds: the price moves alone"),
        pytest.param((0.1, 1.5, 50.0), 5 / 3, id="a linear cost: the offer moves alone"),
        pytest.param((0.1, 1.5, 52.5), 5, id="both move alike"),
        pytest.param((0.04, 1.0, 60.0), 5, id="the residual falls fast"),
        pytest.param((-0.1, 1.0, 60.0), 5, id="the residual changes its sign"),
    ],
)
def test_only_a_stalled_residual_moves_the_penalty(second_round, expected):
    assert penalty_after([(0.1, 1.0, 50.0), second_round]) == pytest.approx(expected)


def test_a_residual_as_small_as_noise_moves_nothing():
    assert penalty_after([(1e-6, 1.0, 50.0), (1e-6, 1.0, 60.0)]) == 5


def test_the_penalty_stays_within_its_range_and_comes_to_rest():
    rising = [(0.1, 1.0, float(k)) for k in range(tuning.ADAPTING_ROUNDS)]
    falling = [(0.1, float(k), 0.0) for k in range(20)]
    assert penalty_after(rising) == pytest.approx(tuning.HIGHEST_PENALTY * 50)
    assert penalty_after(falling) == pytest.approx(tuning.LOWEST_PENALTY * 50)
    assert penalty_after(rising + falling) == penalty_after(rising)
