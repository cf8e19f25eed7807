"""Wherever a verdict is given, its own sentence says that a stated limit was not checked."""

import json

import pytest

import ieng
from ieng.cli.commands import validate
from tests.tasks.study.case import windy_case

RESERVATION = "apart from 1 kind of stated limit that is not checked"
SENTENCE = "line 0: the column max_sag_m looks like a limit, but ieng does not know it."


def case_with_an_unknown_limit():
    case = windy_case("2025-04-03 00:00", "2025-04-03 12:00", load_percent=10.0)
    case.power.line["max_sag_m"] = 2.0
    return case


@pytest.fixture(scope="module")
def result():
    return ieng.run(case_with_an_unknown_limit(), deterministic=True)


def assert_said(text, word):
    assert any(word in line and RESERVATION in line for line in text.splitlines())
    assert f"Not checked: {SENTENCE}" in text


def report(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def test_a_run_and_its_validation(result, tmp_path, capsys):
    assert result.validation.passed
    assert_said(str(result), "Valid:")
    result.save(tmp_path / "out")
    assert_said(report(tmp_path / "out"), "The plan is valid:")
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    assert summary["validation"]["not_checked"] == [SENTENCE]
    assert ieng.load_result(tmp_path / "out").validation.not_checked == [SENTENCE]
    validate(str(tmp_path / "out/case"), tmp_path / "out")
    assert_said(capsys.readouterr().out, "Valid:")


def test_a_simulation(result, tmp_path):
    simulation = ieng.simulate(case_with_an_unknown_limit(), result, samples=1)
    simulation.save(tmp_path / "out")
    for text in (str(simulation), report(tmp_path / "out")):
        assert_said(text, "holds every limit")


@pytest.mark.slow
def test_a_study_and_its_resumption(tmp_path):
    for _ in range(2):
        study = ieng.study(case_with_an_unknown_limit(), out=tmp_path / "out", deterministic=True)
        for text in (str(study), report(tmp_path / "out")):
            assert_said(text, "valid day")


@pytest.mark.slow
def test_a_comparison(tmp_path):
    comparison = ieng.compare(case_with_an_unknown_limit())
    comparison.save(tmp_path / "out")
    for text in (str(comparison), report(tmp_path / "out")):
        assert_said(text, "Valid:")
