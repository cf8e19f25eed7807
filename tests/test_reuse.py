"""What a run reads once must not outlive it, and slow loops tell how far they are."""

import logging

import pytest

import ieng
from ieng import timing
from ieng.case.series import element_values
from ieng.reuse import reusing
from tests.power_nets import feeder, power_case


def test_a_net_that_is_edited_between_runs_is_read_anew():
    case = power_case(feeder(), steps=1)
    first = ieng.run(case).summary["cost"]["power"]
    case.power.load["p_mw"] /= 2
    assert ieng.run(case).summary["cost"]["power"] == pytest.approx(first / 2, rel=0.02)


def test_other_profiles_and_a_callers_edits_are_kept_apart():
    case = power_case(feeder(), steps=1)
    with reusing():
        first = element_values(case, "power", "load", "p_mw")
        first.iloc[:] = 0.0
        assert element_values(case, "power", "load", "p_mw").sum(axis=1).item() == 3
        doubled = case.replace(profiles=2 * case.profiles)
        assert element_values(doubled, "power", "load", "p_mw").sum(axis=1).item() == 6


def test_only_a_slow_loop_tells_its_progress(monkeypatch, caplog):
    now = [0.0]
    monkeypatch.setattr(timing, "perf_counter", lambda: now[0])
    with caplog.at_level(logging.INFO, "ieng"):
        for seconds in timing.with_progress([0.1, 0.1, 5.0, 0.1, 0.1], "%(number)d of %(count)d"):
            now[0] += seconds
    assert caplog.messages == ["4 of 5"]
