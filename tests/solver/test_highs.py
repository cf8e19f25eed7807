"""ieng's solves by HiGHS live beside the user's own, and no error of HiGHS passes in silence."""

import highspy
import pytest

import ieng
from ieng.solver.highs import Highs
from tests.small import small_case


def least_value(highs):
    highs.addCol(2.0, 3.0, 4.0, 0, [], [])
    highs.run()
    return highs.getInfo().objective_function_value


def own_solve():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 2)
    return least_value(highs)


def test_solves_with_different_numbers_of_threads_take_turns():
    assert [least_value(Highs()), own_solve(), least_value(Highs()), own_solve()] == [6] * 4


def test_a_worst_case_is_proven_between_two_solves_of_the_user():
    assert own_solve() == 6
    assert ieng.run(small_case()).summary["worst_case_proven"]
    assert own_solve() == 6


def test_a_part_of_the_program_that_highs_refuses_is_an_error():
    highs = Highs()
    highs.addVar(0, 1)
    with pytest.raises(ieng.NotConvergedError, match=r"HiGHS refused.*addRow"):
        highs.addRow(0, 1, 1, [0], [1e30])


def test_a_failed_solve_is_tried_from_the_start_and_then_is_an_error(monkeypatch):
    failures, run = [highspy.HighsStatus.kError], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda h: failures.pop() if failures else run(h))
    assert least_value(Highs()) == 6
    failures += [highspy.HighsStatus.kError] * 2
    with pytest.raises(ieng.NotConvergedError, match="HiGHS stopped with an error"):
        least_value(Highs())
