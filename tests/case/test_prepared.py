"""What a run reads once must not outlive it, and slow loops tell how far they are."""

import logging

import pytest

import ieng
from ieng import messages
from ieng.case.case import PreparedCase
from ieng.case.series import element_values
from ieng.grids.power.prepare import power_circuit
from tests.power_nets import feeder, power_case


def test_a_net_that_is_edited_between_runs_is_read_anew():
    case = power_case(feeder(), steps=1)
    first = ieng.run(case).summary["cost"]["power"]
    case.power.load["p_mw"] /= 2
    assert ieng.run(case).summary["cost"]["power"] == pytest.approx(first / 2, rel=0.02)


def test_other_profiles_and_a_callers_edits_are_kept_apart():
    case = PreparedCase(power_case(feeder(), steps=1))
    first = element_values(case, "power", "load", "p_mw")
    first.iloc[:] = 0.0
    assert element_values(case, "power", "load", "p_mw").sum(axis=1).item() == 3
    doubled = case.replace(profiles=2 * case.profiles)
    assert element_values(doubled, "power", "load", "p_mw").sum(axis=1).item() == 6
    assert power_circuit(doubled) is power_circuit(case)


def test_a_prepared_case_has_its_own_nets_and_follows_a_new_one():
    given = power_case(feeder(), steps=1)
    case = PreparedCase(given)
    buses = len(power_circuit(case).bus_node)
    given.power.line.loc[given.power.line.index[-1], "in_service"] = False
    assert case.power.line["in_service"].all()
    assert len(power_circuit(case.replace(power=given.power)).bus_node) == buses - 1


def test_the_case_of_a_result_can_be_edited_in_place():
    result = ieng.run(power_case(feeder(), steps=1))
    before = element_values(result.case, "power", "load", "p_mw").sum(axis=1).item()
    result.case.power.load["p_mw"] /= 2
    assert element_values(result.case, "power", "load", "p_mw").sum(axis=1).item() == before / 2


def test_only_a_slow_loop_tells_its_progress(monkeypatch, caplog):
    now = [0.0]
    monkeypatch.setattr(messages, "perf_counter", lambda: now[0])
    with caplog.at_level(logging.INFO, "ieng"):
        for seconds in messages.with_progress([0.1, 0.1, 5.0, 0.1, 0.1], "%(number)d of %(count)d"):
            now[0] += seconds
    assert caplog.messages == ["4 of 5"]
