"""A device with a cost over the whole horizon, added to a copy of ieng as the manual says."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ieng
from tests.test_manual import blocks_of, patched

ROOT = Path(ieng.__file__).parents[1]

# The name of the diesel says how its model states a charge on its peak.
PEAK_CHARGE = """
    from ieng.devices.link import Link

    for unit in units:
        p_mw = [block.diesel_mw[unit.name, t] for t in block.steps]
        peak_mw = block.diesel_peak_mw = pyo.Var(within=pyo.NonNegativeReals)
        block.below_peak = pyo.Constraint(block.steps, rule=lambda _, t: p_mw[t] <= peak_mw)
        cost = 5000 * peak_mw
        if unit.name == "cost without link":
            port.horizon_cost += cost
        elif unit.name == "rows without link":
            port.add_cost([peak_mw] * len(p_mw), 5000 / len(p_mw))
        elif unit.name == "link without flow":
            port.link(Link([], [block.below_peak], cost))
        elif unit.name == "link with a parameter":
            port.link(Link([p_mw], [block.below_peak], cost + 1e-9 * block.load_factor[0]))
        else:
            port.link(Link([p_mw], [block.below_peak], port.book("diesel_peak", cost)))
"""
PEAK_REPLAY = """    from ieng.verdict import charge
    price = 4000 if given.devices[0].name == "other cost in the replay" else 5000
    yield charge("power", "diesel_peak", price * given.p_mw.to_numpy().max(initial=0))
"""
RUNS = """
import itertools, json, ieng, numpy as np
from tests.power_nets import feeder, power_case

LOAD, BAND = np.array([1.15, 0.8, 0.9]), np.array([10, 60, 30])

def case(name, load=LOAD, **uncertainty):
    net = feeder()
    net.ext_grid["max_p_mw"] = 3.4
    diesel = [{"name": name, "bus": 3, "max_p_mw": 1.5, "price_per_mwh": 300}]
    profiles = {"load": load, "price": [280, 90, 400], "band": BAND}
    case = power_case(net, profiles, import_price_per_mwh="price", diesel=diesel)
    return case.replace(settings={"uncertainty": uncertainty}) if uncertainty else case

def cost(load):
    return ieng.run(case("link", load)).summary["cost"]["power"]

def robust(name, budget=1):
    return ieng.run(case(name, load_percent="band", budget=budget, gap_percent=1))

found = {name: robust(name).summary for name in sys.argv[1:]}
found["by budget"] = {budget: robust("link", budget).summary for budget in (1, 2, 3)}
found["outcomes"] = [
    (np.abs(signs).sum().item(), cost(LOAD * (1 + BAND / 100 * signs)))
    for signs in [*itertools.product((0.0, 1.0), repeat=3), (-1.0, 0.0, 0.0), (0.5, 0.5, 0.0)]
]
plan = robust("link")
found["simulated"] = ieng.simulate(plan.case, plan, samples=2, coverage_percent=100).summary
print(json.dumps(found))
"""
DOUBTS = {
    "cost without link": "the kind diesel join the steps",
    "rows without link": "join the steps",
    "link without flow": "not linear in its flows",
    "link with a parameter": "not linear in its flows",
    "other cost in the replay": "differ in the cost of diesel_peak",
}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    shutil.copytree(ROOT / "ieng", folder / "ieng")
    additions = {"model.py": PEAK_CHARGE, "replay.py": PEAK_REPLAY}
    for language, title, text in blocks_of("add-a-device.md"):
        (path := folder / title).parent.mkdir(exist_ok=True)
        text = patched(path.read_text("utf-8"), text) if language == "diff" else text
        path.write_text(text + additions.get(path.name, ""), "utf-8")
    program = f"import sys; sys.path.insert(1, {str(ROOT)!r}){RUNS}"
    return json.loads(subprocess.check_output([sys.executable, "-c", program, *DOUBTS], cwd=folder))


@pytest.mark.parametrize("budget", [1, 2, 3])
def test_with_its_link_declared_the_bound_is_proven_and_meets_brute_force(found, budget):
    summary = found["by budget"][str(budget)]
    dearest = max(cost for spent, cost in found["outcomes"] if spent <= budget)
    assert dearest > 1.5 * found["outcomes"][0][1]  # the charge decides the worst case
    assert summary["worst_case_proven"] and summary["feasibility_proven"]
    assert dearest - 0.01 <= summary["upper_bound"] <= 1.001 * dearest


@pytest.mark.parametrize("name", DOUBTS)
def test_any_other_way_to_state_it_runs_and_gets_no_bound(found, name):
    summary = found[name]
    assert summary["validation"]["passed"]
    assert summary["upper_bound"] is None and not summary["worst_case_proven"]
    assert DOUBTS[name] in summary["bounds"]["worst_cost"]["reason"]


def test_a_simulation_operates_it_within_the_promise(found):
    plan = found["simulated"]["plans"]["plan"]
    assert plan["violations"] == plan["unplanned_steps"] == plan["above_promise"] == 0


def test_the_proof_names_no_kind_of_device_that_links_the_steps():
    code = "".join(file.read_text("utf-8") for file in (ROOT / "ieng/robust").glob("*.py"))
    assert not re.search(r"grid\.batteries|\.storage|devices\.battery|diesel", code)
