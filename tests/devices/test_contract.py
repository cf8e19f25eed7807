"""What holds for every kind of device. A new kind joins by having work in `every_kind`."""

import subprocess
import sys
from functools import cache, partial

import pandapipes
import pandapower as pp
import pandas as pd
import pytest

import ieng
from ieng.api import prepare
from ieng.bargaining.gas_agent import GasAgent
from ieng.bargaining.negotiation import Central, negotiate
from ieng.bargaining.power_agent import PowerAgent
from ieng.case.inputs import CaseInputs
from ieng.case.schedule import columns_of, day_ahead_columns
from ieng.columns import column
from ieng.devices import KINDS as ALL_KINDS
from ieng.devices import TRADED_KINDS
from ieng.devices.kind import Adjustment
from ieng.devices.opf_data import ControllableKind
from ieng.model.dispatch import GasDispatch
from ieng.verdict import accounts
from tests.checks import assert_physical, surplus
from tests.devices.site import every_kind
from tests.tasks.remote.operators import Operators

# The kinds that exist only under use_opf_data are held to the same in tests/opf.
# Taps and lost load have tests of their own.
KINDS = [kind for kind in ALL_KINDS if not isinstance(kind, ControllableKind | Adjustment)]
POWER_KINDS = [kind for kind in KINDS if "power" in kind.nets]


def each(kinds):
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: kind.table)


@cache
def solved(method="central"):
    return ieng.run(every_kind(), method)


def p_column(kind):
    (key,) = kind.keys(CaseInputs(solved().case))
    return column(kind.table, key, "p_mw")


@each(KINDS)
def test_it_has_work_and_a_result_table(kind):
    table = getattr(solved(), f"res_{kind.table}")
    decided = dict.fromkeys(quantity for _, quantity in kind.columns(CaseInputs(solved().case)))
    of_runpp = solved().case.power.get(f"res_{kind.table}", ())
    expected = dict.fromkeys([*decided, *kind.states, *of_runpp])
    assert list(table.columns.unique("quantity")) == list(expected)
    assert table["p_mw"].abs().max(axis=None) > 0.05


@pytest.mark.parametrize("make", [every_kind, partial(ieng.load_case, "wind-valley")])
def test_the_models_ledger_is_the_replays_item_by_item(make):
    case, _ = prepare(make(), deterministic=True)
    power, gas = PowerAgent(case), GasAgent(case)
    trade = negotiate(power, Central(power, gas)).terms.trade
    operation = power.dispatch.solve(trade, power.data.forecast())
    model = accounts([*operation.ledger, *GasDispatch(gas.data).solve(trade).ledger])
    replays = power.replay(operation), gas.position.forecast
    replayed = accounts(entry for each in replays for entry in each.validation.ledger)
    assert sum(abs(amount) > 1 for amount in replayed.values()) >= 5
    for account in model | replayed:
        assert model.get(account, 0) == pytest.approx(replayed.get(account, 0), abs=0.01), account


def test_the_bill_adds_up_to_the_summarys_costs():
    sums = solved().bill.groupby("operator").sum(numeric_only=True)
    assert sums["standalone"].to_dict() == pytest.approx(solved().summary["standalone_cost"])
    assert sums["with_deal"].to_dict() == pytest.approx(solved().summary["cost"])


def test_both_methods_reach_the_same_proven_deal():
    for result in (solved(), solved("admm")):
        assert_physical(result)
        assert result.summary["worst_case_proven"]
    assert surplus(solved("admm")) == pytest.approx(surplus(solved()), rel=0.005)


@each(KINDS)
def test_a_set_point_above_its_rating_fails(kind):
    schedule = solved().schedule.copy()
    schedule.loc[schedule.index[1], p_column(kind)] = 5.0
    found = ieng.validate(solved().case, schedule).violations
    assert any(v.element.startswith(kind.table) and v.quantity == "p_mw" for v in found)


@each(POWER_KINDS)
def test_its_power_is_written_back(kind):
    rows = solved().to_nets(1)[0][kind.power_table]
    own = rows.iloc[0] if kind.in_net else rows[rows["type"] == kind.table].iloc[0]
    assert own["p_mw"] == solved().schedule[p_column(kind)].iloc[1]


@pytest.mark.parametrize("step", range(3))
def test_the_nets_that_are_written_back_give_the_state(step):
    power, gas = solved().to_nets(step)
    pp.runpp(power, numba=False)
    pandapipes.pipeflow(gas)
    state = solved().state.iloc[step]
    assert power.res_ext_grid.p_mw[0] == pytest.approx(state["ext_grid.0.p_mw"], abs=1e-7)
    assert gas.res_junction.p_bar[2] == pytest.approx(state["junction.2.p_bar"], abs=1e-7)


@each(KINDS)
def test_a_split_leaves_each_side_its_own(kind):
    for party, half in zip(("power", "gas"), ieng.split_case(every_kind()), strict=True):
        assert bool(columns_of(half, kind)) == (party in kind.nets)
        if kind in TRADED_KINDS:
            (device,) = half.settings.entries(kind)
            assert any(getattr(device, key) for key in kind.private) == (party == kind.owner)
        assert ("heat" in half.profiles) == ("station" not in half.profiles) == (party == "power")


def test_a_saved_result_holds_every_kind(tmp_path):
    solved().save(tmp_path / "result")
    again = ieng.load_result(tmp_path / "result")
    assert again.case.settings == solved().case.settings
    pd.testing.assert_frame_equal(again.schedule, solved().schedule)
    page = (tmp_path / "result" / "report.html").read_text("utf-8")
    assert [kind.table for kind in KINDS if kind.look.plural not in page] == []


def test_a_simulation_keeps_what_was_settled_the_day_before():
    result = solved()
    simulation = ieng.simulate(result.case, result, result.case.profiles)
    assert simulation.passed
    settled = day_ahead_columns(result.case)
    operated = simulation.schedules.loc["actual", "plan"]
    pd.testing.assert_frame_equal(operated[settled], result.schedule[settled], check_freq=False)


def test_two_processes_reach_the_deal_of_one(tmp_path):
    halves = dict(zip(("power", "gas"), ieng.split_case(every_kind()), strict=True))
    options = {party: {"case": half, "deterministic": False} for party, half in halves.items()}
    for party, result in zip(halves, Operators(tmp_path).run(**options), strict=True):
        assert result.validation.passed
        assert result.summary["gain"][party] == pytest.approx(solved("admm").summary["gain"][party])


@pytest.mark.slow
def test_a_study_and_a_comparison_take_every_kind(tmp_path):
    case = every_kind()
    comparison = ieng.compare(case)
    assert comparison.passed
    costs = comparison.tables["table_2"].drop(columns=["power_gain", "gas_gain", "payment_to_gas"])
    joint = comparison.tables["table_1"]["joint_cost"]
    assert costs.drop(columns="valid").sum(axis=1).tolist() == pytest.approx(joint.tolist())
    times = pd.date_range("2025-05-01", periods=3, freq="8h")
    day = case.replace(profiles=case.profiles.set_axis(times))
    days = ieng.study(day, tmp_path, deterministic=True, workers=1).days
    used = [kind.table for kind in KINDS if kind.look.use]
    assert [
        table for table in used if days.filter(regex=f"^{table}.*use_mwh").any(axis=None)
    ] == used


@pytest.mark.slow
def test_the_validator_loads_no_optimiser():
    script = (
        "import sys; from ieng.replay import validate; from ieng.devices import KINDS\n"
        "[kind.module('replay') for kind in KINDS if kind.package]\n"
        "sys.exit('pyomo' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
