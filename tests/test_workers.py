"""Other processes are started only when asked for and when they pay, and change no result."""

import os

import pytest
from pandas.testing import assert_frame_equal

import ieng
from ieng import workers
from ieng.tasks import simulate
from tests.small import small_case


def process(_):
    return os.getpid()


def test_no_process_starts_unasked_or_for_little_work(monkeypatch):
    with workers.using(2):
        assert set(workers.spread(process, range(4))) == {os.getpid()}
    monkeypatch.setattr(workers, "_WORTH_S", 0.0)
    assert set(workers.spread(process, range(4))) == {os.getpid()}


def test_a_count_that_is_none_is_refused():
    with pytest.raises(ieng.InputError, match="workers must be"):
        ieng.run(small_case(), workers=0)


@pytest.mark.slow
def test_two_workers_give_the_results_of_none(monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_S", 0.0)
    monkeypatch.setattr(simulate, "_PART", 2)
    with workers.using(2):
        assert len(set(workers.spread(process, range(4)))) > 1
    case = small_case(sink_percent=5.0)
    one, two = (ieng.run(case, workers=count) for count in (None, 2))
    assert one.summary == two.summary
    assert_frame_equal(*(ieng.simulate(case, one, samples=6, workers=n).costs for n in (None, 2)))
