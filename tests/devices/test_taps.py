"""Scheduled taps: the judge against runpp, and the optimiser against every path."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import ieng
from tests.devices.site import joint_case
from tests.devices.substation import TAP, cheapest_path, step_costs, substation, tap_case
from tests.power_nets import every_element, power_case
from tests.tasks.remote.operators import Operators

BOTH = pytest.mark.parametrize("formulation", ["cones", "reduced"])


def verdict(case, positions):
    columns = {"sgen.0.p_mw": 0.0} | ({} if positions is None else {TAP: positions})
    return ieng.validate(case, pd.DataFrame(columns, case.times))


def broken(case, positions):
    return {(each.quantity, each.step) for each in verdict(case, positions).violations}


def test_the_judge_sees_a_tap_move_while_all_else_stays():
    net, positions = substation(), [0, -3, 2, -3]
    state = verdict(tap_case(net, [1.0] * 4, changer={}), positions).state
    for step, position in enumerate(positions):
        net.trafo["tap_pos"], net.sgen["p_mw"] = position, 0.0
        pp.runpp(net, numba=False)
        assert state["bus.2.vm_pu"].iloc[step] == pytest.approx(net.res_bus.vm_pu[2], abs=1e-8)


@pytest.mark.parametrize(
    ("positions", "expected"),
    [
        ([-1, -2], set()),
        (None, set()),
        ([0, -4], {("vm_pu", 1)}),
        ([-0.5, -1], {("whole_tap_pos", 0)}),
        ([0, 2], {("tap_pos", 1)}),
        ([-3, -1], {("tap_moves", 1)}),
    ],
)
def test_a_schedule_that_breaks_one_rule_fails_on_that_rule(positions, expected):
    case = tap_case(substation(tap_max=1), [0.1, 0.1], changer={"max_moves": 4})
    assert broken(case, positions) == expected


def test_a_tap_that_overloads_its_parallel_twin_fails():
    net = substation()
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    case = tap_case(net, [0.6, 0.6], changer={}, max_loading_percent=60, max_vm_pu=1.1)
    assert broken(case, [0, -9]) == {("loading_percent", 1)}


def test_each_position_passed_is_charged():
    free, dear = (tap_case(substation(), [0.1] * 3, changer={"cost_per_move": c}) for c in (0, 7))
    costs = [verdict(case, [-2, -2, 1]).cost["power"] for case in (free, dear)]
    assert costs[1] - costs[0] == pytest.approx(5 * 7)


@pytest.mark.parametrize(
    "seed", [7, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (4, 8, 10, 11))]
)
def test_the_cost_is_that_of_the_best_of_all_paths(seed):
    random, positions = np.random.default_rng(seed), range(-5, 6)
    net = substation(tap_min=-5, tap_max=5, tap_side=("hv", "lv")[seed % 2])
    load, sgen = (
        random.uniform(0.1, 1, 4),
        random.uniform(0, 1, 4) ** 0.5 * (random.random(4) < 0.6),
    )
    load = np.where(sgen > 0, 0.3 * load, load)
    changer = {"cost_per_move": float(random.choice([0, 2, 30, 100]))}
    changer |= {"max_moves": int(random.integers(2, 9))} if random.random() < 0.6 else {}
    best = cheapest_path(step_costs(net, load, sgen, positions), positions, **changer)
    for formulation in ("cones", "reduced"):
        case = tap_case(net, load, sgen, changer, formulation)
        if best == np.inf:
            with pytest.raises(ieng.InfeasibleError):
                ieng.run(case)
            continue
        result = ieng.run(case)
        assert result.validation.passed
        assert result.summary["cost"]["power"] <= best + 0.1  # its shares of generation are coarse
        assert result.summary["validation"]["max_vm_error_pu"] < 1e-6
        assert result.summary["formulation"] == formulation
        if formulation == "cones":  # a tap on the low side changes the impedance, and has no bound
            bound = result.summary["relaxation_bound"]
            assert bound is None if seed % 2 else bound <= best + 1e-3


@BOTH
def test_the_model_is_exact_for_a_phase_shifter_on_a_loop_and_three_windings(formulation):
    net = every_element()
    net.trafo.loc[5, ["tap_side", "tap_step_degree"]] = "lv", 60.0
    net.gen["in_service"] = net.gen["slack"]
    case = power_case(net, {"load": [0.5, 1.2]}, tap_changer=[{"trafo": 5}, {"trafo3w": 8}])
    case.settings = case.settings.model_copy(
        update={"solver": case.settings.solver.model_copy(update={"formulation": formulation})}
    )
    result = ieng.run(case)
    assert result.validation.passed
    assert result.summary["validation"]["max_vm_error_pu"] < 1e-5
    assert (result.res_trafo.tap_pos[5] != -1).any()


def test_like_transformers_in_parallel_move_together():
    net = substation()
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    case = tap_case(net, [0.2, 1.0], changer={"cost_per_move": 20.0})
    ieng.create_tap_changer(case, 1, cost_per_move=20.0)
    result = ieng.run(case)
    assert result.validation.passed
    first, second = result.res_trafo.tap_pos.iloc[1]
    assert first == second
    assert not ieng.validate(case, result.schedule.replace(first, first + 1)).passed


def test_admm_strikes_the_central_deal_that_needs_a_tap():
    net = substation()
    net.sgen["p_mw"] = 0.0
    case = joint_case([5.0, 60.0], {"load": [0.64, 0.2]}, net, min_vm_pu=0.97, max_vm_pu=1.04)
    ieng.create_electrolyser(case, 2, 0, max_p_mw=2.0, efficiency_percent=70)
    ieng.create_tap_changer(case, 0, cost_per_move=2.0)
    central, admm = (ieng.run(case, method) for method in ("central", "admm"))
    assert central.validation.passed and admm.validation.passed
    assert central.schedule[TAP].iloc[0] < central.standalone.schedule[TAP].iloc[0]
    assert admm.summary["gain"] == pytest.approx(central.summary["gain"], rel=0.01)


@pytest.mark.slow
def test_a_tap_follows_the_outcome_and_keeps_its_moves_in_a_simulation():
    changer = {"max_moves": 4, "cost_per_move": 5.0}
    case = tap_case(substation(), [0.3, 0.8, 0.5], changer=changer, load_percent=20.0)
    result = ieng.run(case)
    assert result.validation.passed and result.summary["feasibility_proven"]
    assert result.scenarios["worst"].schedule[TAP].min() < result.schedule[TAP].min()
    assert ieng.simulate(case, result, samples=2, coverage_percent=100).violations.empty


def test_a_result_with_a_tap_is_saved_shown_and_written_back(tmp_path):
    result = ieng.run(tap_case(substation(), [0.2, 1.0], changer={"cost_per_move": 20.0}))
    result.save(tmp_path / "out")
    again = ieng.load_result(tmp_path / "out")
    assert ieng.validate(again.case, tmp_path / "out").passed
    assert (
        "any number of moves at a cost of 20 each" in (tmp_path / "out" / "report.html").read_text()
    )
    assert again.plot("taps").data[0].y[-1] == result.schedule[TAP].iloc[-1] == -3
    net, _ = again.to_nets(1)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[2] == pytest.approx(result.state["bus.2.vm_pu"].iloc[1], abs=1e-8)


@pytest.mark.parametrize(
    ("changer", "remedy"), [(None, "that has trafo = 0"), ({"max_moves": 1}, "Raise its max_moves")]
)
def test_a_diagnosis_names_the_tap_that_would_help(changer, remedy):
    with pytest.raises(ieng.InfeasibleError, match=f"(?s)trafo 0 at tap_pos -3, bus 2.*{remedy}"):
        ieng.run(tap_case(substation(), [0.2, 1.0], changer=changer))


@pytest.mark.parametrize(
    ("trafo", "changer", "words"),
    [
        ({}, {"trafo": 3}, "names trafo 3, which is missing"),
        ({}, {"trafo3w": 0}, "either trafo or trafo3w"),
        ({"tap_changer_type": None}, {}, "whose tap_pos pandapower ignores"),
        ({"tap_max": np.nan}, {}, "has no range"),
        ({"tap_pos": 12}, {}, "outside tap_min and tap_max"),
        ({"tap_pos": 0.5}, {}, "no whole number"),
    ],
)
def test_a_tap_that_cannot_be_scheduled_is_named(trafo, changer, words):
    with pytest.raises(ieng.InputError, match=words):
        ieng.run(tap_case(substation(**trafo), [0.2], changer=changer))


@BOTH
def test_a_tabulated_tap_changes_the_impedance_too(formulation):
    net, steps = substation(tap_min=-4, tap_max=1), np.arange(-4, 2)
    net.trafo["tap_dependency_table"], net.trafo["id_characteristic_table"] = True, 0
    table = {"id_characteristic": 0, "step": steps, "voltage_ratio": 1 + 0.017 * steps}
    table |= {"angle_deg": 0.0, "vk_percent": 11 + 0.1 * steps**2, "vkr_percent": 0.3}
    net["trafo_characteristic_table"] = pd.DataFrame(table)
    result = ieng.run(tap_case(net, [0.2, 0.9], changer={}, formulation=formulation))
    assert result.validation.passed and result.schedule[TAP].nunique() == 2
    assert result.summary["validation"]["max_vm_error_pu"] < 1e-6


@pytest.mark.slow
@BOTH
def test_taps_in_a_cascade_hold_limits_that_none_holds_alone(formulation):
    net = substation()
    for p_mw in (0.35, -0.3):
        bus = pp.create_bus(net, 0.4)
        pp.create_transformer(net, 2, bus, "0.4 MVA 20/0.4 kV")
        pp.create_load(net, bus, p_mw, 0.3 * p_mw)
    case = tap_case(net, [0.1, 0.8], formulation=formulation, min_vm_pu=0.965, max_vm_pu=1.035)
    ieng.create_tap_changer(case, 0, cost_per_move=1.0)
    with pytest.raises(ieng.InfeasibleError):
        ieng.run(case)
    for trafo in (1, 2):
        ieng.create_tap_changer(case, trafo, cost_per_move=1.0)
    assert ieng.run(case).validation.passed


@pytest.mark.slow
def test_taps_and_a_tariff_work_in_two_processes_under_expected_gain_and_in_a_comparison(tmp_path):
    keywords = {
        "min_vm_pu": 0.96,
        "export_price_per_mwh": 70.0,
        "load_percent": 5.0,
        "scenarios": 2,
    }
    case = joint_case(
        [5.0, 60.0], {"load": [0.64, 0.2], "sgen": [0, 0.3]}, substation(), **keywords
    )
    ieng.create_electrolyser(case, 2, 0, max_p_mw=2.0, min_p_mw=0.5, efficiency_percent=70)
    ieng.create_tap_changer(case, 0, max_moves=4, cost_per_move=2.0)
    halves = dict(zip(("power", "gas"), ieng.split_case(case), strict=True))
    power, gas = Operators(tmp_path).run(**{key: {"case": half} for key, half in halves.items()})
    assert power.validation.passed and power.summary["agreement"]
    assert TAP in power.schedule and TAP not in gas.schedule
    expected = ieng.run(case, criterion="expected_gain")
    assert expected.validation.passed and expected.summary["agreement"]
    assert ieng.compare(case).tables["table_2"]["tap_cost"].min() >= 2.0
