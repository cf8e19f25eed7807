"""The account of exactness, the records of convergence, and the manual's table of guarantees."""

import re
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import ieng
from tests.checks import changed, surplus
from tests.devices.substation import substation
from tests.power_nets import add_line
from tests.small import small_case

PAGE = Path(__file__).parents[2] / "docs" / "method" / "guarantees.md"


def behind_a_transformer(case, **trafo):
    net = case.power
    net.ext_grid["bus"] = pp.create_bus(net, 110.0)
    pp.create_transformer(net, net.ext_grid.bus[0], 0, substation().trafo.std_type[0])
    net.trafo[list(trafo)] = list(trafo.values())
    return case


def with_tap(**trafo):
    ieng.create_tap_changer(case := behind_a_transformer(small_case(), **trafo), 0, cost_per_move=1)
    return case


def edited(edit, **keys):
    edit(case := small_case(**keys))
    return case


def with_groups(count, **keys):
    case, names = small_case(**keys), [f"plant-{number}" for number in range(count)]
    pp.create_sgens(case.power, [2] * count, 0.05, profile=names)
    return case.replace(profiles=case.profiles.assign(**dict.fromkeys(names, 1.0)))


def with_rules():
    case = small_case()
    stack = case.settings.electrolyser[0].model_dump(exclude_unset=True) | {
        "min_p_mw": 0.2,
        "start_cost": 5,
    }
    return case.replace(settings={"electrolyser": [stack]})


def with_flexible_demand():
    case = small_case()
    session = {"start": case.times[0], "end": case.times[2], "e_mwh": 0.15}
    ieng.create_flexible_load(case, 2, max_p_mw=0.1, sessions=[session])
    ieng.create_heat_pump(case, 1, max_p_mw=0.1, cop=3.0, demand_mw=0.2, max_e_mwh=0.3)
    return case


FEATURES = {
    "Batteries": small_case,
    "A budget": lambda: small_case(budget=1),
    "Operating rules": with_rules,
    "A scheduled tap": with_tap,
    "A scheduled tap that changes the impedance": lambda: with_tap(tap_side="lv"),
    "A tap controller": lambda: edited(
        lambda case: DiscreteTapControl(behind_a_transformer(case).power, 0, 0.98, 1.02)
    ),
    "A feed-in tariff": lambda: small_case(export_price_per_mwh=100.0, max_export_mw=1.0),
    "A peak charge": lambda: small_case(peak_price_per_mw=100.0),
    "Flexible loads and heat pumps": with_flexible_demand,
    "Loops in the power network": lambda: edited(lambda case: add_line(case.power, 0, 3, 10.0)),
    "Loads of constant current": lambda: edited(
        lambda case: case.power.load.update(pd.DataFrame({"const_i_p_percent": [50.0]}))
    ),
    "Dynamic gas flow at one gas price": lambda: small_case(flow="dynamic"),
    "Dynamic gas flow at a price that varies": lambda: small_case(
        flow="dynamic", gas_price_per_mwh="import_price"
    ),
    "A dozen groups with a budget": lambda: with_groups(12, budget=1),
    "A dozen groups with a curtailment cost": lambda: with_groups(12, curtailment_cost_per_mwh=5.0),
    "`extend_power`": small_case,
}
TABLE = {
    row[0]: row[1:]
    for row in re.findall(
        r"^\| (.+?) \| (yes|no) \| (yes|no) \| (yes|no) \|", PAGE.read_text("utf-8"), re.M
    )
}


def test_the_table_has_a_row_for_each_feature():
    assert list(TABLE) == list(FEATURES)


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_has_the_guarantees_that_the_manual_lists(feature):
    extension = (lambda block: None) if "extend" in feature else None
    summary = ieng.run(FEATURES[feature](), extend_power=extension).summary
    assert summary["validation"]["passed"] and summary["agreement"]
    assert summary["feasibility_proven"] == (summary["upper_bound"] is not None)
    stated = summary["optimality_gap"], summary["upper_bound"], summary["least_gain_bound"]["power"]
    assert tuple("no" if each is None else "yes" for each in stated) == TABLE[feature]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"curtailment_cost_per_mwh": 150.0}, "an export limit"),
        ({"import_price_per_mwh": "negative", "max_export_mw": 0.5}, "a negative price"),
        (
            {"max_export_mw": 9.0, "export_price_per_mwh": 35.0, "max_vm_pu": 1.002},
            "a voltage limit",
        ),
    ],
)
def test_the_account_says_where_when_and_why_the_cones_were_slack(keys, cause, tmp_path):
    ieng.run(small_case(**keys), deterministic=True).save(tmp_path / "result")
    result = ieng.load_result(tmp_path / "result")
    steps, elements = result.exactness, result.exactness_by_element
    assert len(steps) == 2 * 2 * 3  # networks, schedules and steps
    loose = steps[steps["residual_relaxed"] > 1e-3]
    assert set(loose["network"]) == {"power"} and loose["time"].iloc[0] == result.case.times[0]
    assert loose["cause"].iloc[0] == cause
    assert set(elements["element"]) == {"line.0", "line.1", "line.2", "pipe.0", "pipe.1"}
    for network, own in result.summary["exactness"].items():
        assert own["exact"] and own["max_error"] < 1e-4
        for table in (steps, elements):
            assert (
                table[table["network"] == network]["residual_relaxed"].max()
                == own["max_residual_relaxed"]
            )
    assert result.summary["validation"]["relaxation_exact"] is False


def test_under_the_cones_the_slack_is_measured_after_the_repair_too():
    result = ieng.run(
        small_case(curtailment_cost_per_mwh=150.0, formulation="cones"), deterministic=True
    )
    power = result.summary["exactness"]["power"]
    assert 0 < power["max_residual"] < 1e-5 < 0.01 < power["max_residual_relaxed"]


def test_a_run_without_cones_states_only_its_error_until_it_is_asked_for_the_bound():
    case = small_case(formulation="reduced")
    plain, bounded = (
        ieng.run(each, deterministic=True).summary
        for each in (case, changed(case, "solver", bound=True))
    )
    assert plain["exactness"]["power"] | {"max_error": 0} == {
        "max_residual_relaxed": None,
        "max_residual": None,
        "max_error": 0,
        "exact": True,
    }
    assert plain["optimality_gap"] is None and 0 <= bounded["optimality_gap"] < 0.1


def test_the_first_screen_has_the_three_sentences_and_the_history_has_the_whole_surplus():
    case = small_case()
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=1.0, investment_per_mwh=60_000, lifetime_years=10)
    result = ieng.run(case, "admm")
    valid, best, proven = str(result).splitlines()[2:5]
    assert valid.startswith("Valid:") and valid.endswith("model is exact.")
    assert re.fullmatch(r"No other schedule can save more than .* % of the surplus.", best)
    assert proven.startswith("For every forecast error in the set, it is proven that the limits")
    rounds = result.history["robust"]
    assert rounds["found_surplus"].iloc[-1] == pytest.approx(surplus(result))
    assert rounds["master_surplus"].iloc[-1] == pytest.approx(surplus(result), rel=0.01)
    worst = result.summary["cost"]["power"] - result.summary["payment_to_gas"]
    assert result.history["descent"]["power_cost"].max() == pytest.approx(worst, abs=0.01)
    assert result.history["admm"]["restart"].iloc[-1] == len(rounds) - 1


def test_the_hydrogen_plot_draws_the_wobbe_limit_where_that_binds_first():
    pure = ieng.run(small_case(), deterministic=True).res_junction.wobbe_kwh_per_m3.max(axis=None)
    result = ieng.run(small_case(min_wobbe_kwh_per_m3=0.99 * pure), deterministic=True)
    (line,) = (each for each in result.plot("hydrogen").data if "wobbe" in each.name)
    assert line.y[0] == pytest.approx(result.res_junction.h2_percent.max(axis=None), abs=0.02)
