"""Nothing counts as proven unless a proof has closed, on parts that it knows."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import ieng
from ieng.robust.bound import Bound, Status
from ieng.robust.criteria import SureGain
from ieng.robust.upper_bound import BranchAndBound
from ieng.solver.repair import RepairedProgram
from tests.small import small_case
from tests.test_manual import blocks_of, patched

PEAK_CHARGE = """
    block.diesel_peak_mw = pyo.Var()
    block.below_peak = pyo.Constraint(
        names, block.steps, rule=lambda b, n, t: b.diesel_mw[n, t] <= b.diesel_peak_mw
    )
    port.horizon_cost += 5000 * block.diesel_peak_mw
"""
PEAK_REPLAY = """    from ieng.verdict import charge
    yield charge("power", "diesel_peak", 5000 * given.p_mw.to_numpy().max(initial=0))
"""
PEAK_RUN = """
import json, ieng
from tests.power_nets import feeder, power_case

def summary(load, uncertainty):
    net = feeder()
    net.ext_grid["max_p_mw"] = 3.4
    diesel = [{"name": "reserve", "bus": 3, "max_p_mw": 1.5, "price_per_mwh": 300}]
    profiles = {"load": load, "price": [280, 20, 90], "band": [10, 50, 5]}
    case = power_case(net, profiles, import_price_per_mwh="price", diesel=diesel)
    return ieng.run(case.replace(settings=uncertainty)).summary

robust = summary([1, 0.8, 0.9], {"uncertainty": {"load_percent": "band", "budget": 1}})
print(json.dumps([robust, summary([1, 1.2, 0.9], {})["cost"]["power"]]))
"""


def test_a_device_with_a_peak_charge_gets_no_false_bound(tmp_path):
    """It is the manual's diesel, but it links the steps and has not said how."""
    root = Path(ieng.__file__).parents[1]
    shutil.copytree(root / "ieng", tmp_path / "ieng")
    additions = {"model.py": PEAK_CHARGE, "replay.py": PEAK_REPLAY}
    for language, title, text in blocks_of("add-a-device.md"):
        (path := tmp_path / title).parent.mkdir(exist_ok=True)
        text = patched(path.read_text("utf-8"), text) if language == "diff" else text
        path.write_text(text.replace("link=Link.NONE,", "") + additions.get(path.name, ""), "utf-8")
    program = f"import sys; sys.path.insert(1, {str(root)!r}){PEAK_RUN}"
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)
    robust, outcome_cost = json.loads(printed)
    assert outcome_cost > 1500  # the charge is due in that outcome
    assert robust["upper_bound"] is None and not robust["worst_case_proven"]
    assert "diesel" in robust["bounds"]["worst_cost"]["reason"]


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
    summary = ieng.run(small_case()).summary
    assert summary["lower_bound"] is None
    assert summary["bounds"]["better_trade"]["status"] == "not proven"


def test_the_tolerance_of_the_sure_gain_stops_growing():
    criterion = SureGain.__new__(SureGain)
    criterion.alone = type("Alone", (), {"data": type("Data", (), {"case": small_case()})})
    assert criterion.aim(5) < criterion.aim(20) == criterion.aim(60) == 0.1
