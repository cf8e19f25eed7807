"""The search for taps tries positions that break a limit. That must leave no trace."""

import pytest

import ieng
from tests.checks import changed
from tests.combinations.features import day_with


@pytest.mark.slow
def test_both_formulations_find_the_same_cost_with_and_without_trade():
    case = day_with("taps", "offtake", "lost_load", "opf")
    profiles = case.profiles.assign(
        load=[0.62, 0.57, 0.65, 0.99, 0.7, 0.69],
        wind=[0.56, 0.99, 0.2, 0.51, 0.2, 0.17],
        import_price=[45.0, 72.0, 67.0, 65.0, -40.0, 31.0],
    )
    cones, reduced = (
        ieng.run(changed(case.replace(profiles=profiles), "solver", formulation=each)).summary
        for each in ("cones", "reduced")
    )
    for key in ("standalone_cost", "cost"):
        assert cones[key] == pytest.approx(reduced[key], abs=0.1)
