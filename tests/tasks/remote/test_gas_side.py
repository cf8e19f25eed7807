"""Dynamic flow and the band of the gas demand are the gas operator's own affair."""

import json

import pytest

import ieng
from tests.tasks.remote.operators import ends, joint_case


@pytest.mark.slow
def test_two_processes_agree_with_one_and_say_nothing_of_the_band(operators):
    case = joint_case(flow="dynamic", sink_percent=17.31, load_percent=None, sgen_percent=None)
    halves = zip(("power", "gas"), ieng.split_case(case), strict=True)
    power, gas = ends(*(operators.start(*each, deterministic=False) for each in halves))
    assert gas.validation.passed and "gas-demand-low" in gas.scenarios
    assert not power.scenarios and not power.summary["robust"]
    assert gas.summary["gain"]["gas"] == pytest.approx(
        ieng.run(case, "admm").summary["gain"]["gas"]
    )
    said = json.dumps(operators.transcript("power"))
    assert "sink" not in said and "dynamic" not in said
    assert "gas-demand" not in (operators.out("power") / "summary.json").read_text(encoding="utf-8")
