"""Nothing counts as proven unless a proof has closed, on parts that it knows."""

import numpy as np

import ieng
from ieng.robust.bound import Bound, Status
from ieng.robust.criteria import SureGain
from ieng.robust.upper_bound import BranchAndBound
from ieng.solver.repair import RepairedProgram
from tests.small import small_case


def test_a_bound_proves_nothing_until_it_is_shown():
    shown = Bound.within(1.0, "an assumption", tolerance=2.0)
    assert shown.proven and not Bound().proven and not Bound.within(np.inf).proven
    assert Bound.within(3.0, tolerance=2.0).status is Status.LOOSE
    assert (shown + Bound()).margin == shown.doubted("a reason").margin == np.inf


def test_a_proven_bound_states_its_value_assumptions_and_stop():
    summary = ieng.run(small_case()).summary
    record = summary["bounds"]["worst_cost"]
    assert (record["status"], record["stop"], record["reason"]) == ("proven", "gap met", None)
    assert record["value"] == summary["upper_bound"] and "convex" in record["assumptions"][0]


def test_a_bound_below_a_cost_that_was_found_is_void(monkeypatch):
    proof = BranchAndBound.upper_bound
    monkeypatch.setattr(BranchAndBound, "upper_bound", lambda *given: proof(*given) - 5)
    summary = ieng.run(small_case()).summary
    assert summary["upper_bound"] is None and not summary["worst_case_proven"]
    assert "above the bound" in summary["bounds"]["worst_cost"]["reason"]


def test_a_solve_that_was_cut_short_voids_the_lower_bound(monkeypatch):
    cut_short = property(lambda _: True, lambda *_: None)
    monkeypatch.setattr(RepairedProgram, "was_cut_short", cut_short, raising=False)
    summary = ieng.run(small_case(bound=False)).summary
    assert summary["lower_bound"] is None
    assert summary["bounds"]["better_trade"]["status"] == "not proven"


def test_the_tolerance_of_the_sure_gain_stops_growing():
    criterion = SureGain.__new__(SureGain)
    criterion.alone = type("Alone", (), {"data": type("Data", (), {"case": small_case()})})
    assert criterion.least_gap(5) < criterion.least_gap(20) == criterion.least_gap(60) == 0.1
