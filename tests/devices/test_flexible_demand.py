"""Flexible loads and heat pumps, against sums by hand and a linear program of their own."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import ieng
from tests.devices.site import power_case, power_net

DEPOT, PUMP = "flexible_load.depot.p_mw", "heat_pump.pump.p_mw"
CENT = 0.02


def at(hour):
    return pd.Timestamp("2025-05-01") + pd.Timedelta(hours=hour)


def depot(prices, *sessions, max_p_mw=1.0, net=None, unserved=None, **keys):
    case = power_case(net or power_net(0.0), prices, **keys)
    entries = [
        dict(zip(("start", "end", "e_mwh", "max_p_mw"), (at(start), at(end), *rest), strict=False))
        for start, end, *rest in sessions
    ]
    ieng.create_flexible_load(
        case, 1, max_p_mw=max_p_mw, sessions=entries, unserved_cost_per_mwh=unserved, name="depot"
    )
    return case


@pytest.mark.parametrize("seed", range(3))
def test_overlapping_sessions_cost_what_a_linear_program_finds(seed):
    rng, steps = np.random.default_rng(seed), np.arange(8)
    prices, starts = rng.uniform(-10, 100, 8), rng.integers(0, 20, 6) / 4
    ends, energies = starts + rng.integers(6, 13, 6) / 4, rng.uniform(0.1, 0.5, 6)
    present = (np.minimum(np.c_[ends], steps + 1) - np.maximum(np.c_[starts], steps)).clip(min=0)
    by_step, by_session = np.tile(np.eye(8), 6), np.kron(np.eye(6), np.ones(8))
    bounds = np.c_[np.zeros(48), 0.4 * present.ravel()]
    best = linprog(np.tile(prices, 6), by_step, np.full(8, 0.7), by_session, energies, bounds)
    sessions = zip(starts, ends, energies, [0.4] * 6, strict=True)
    result = ieng.run(depot(prices, *sessions, max_p_mw=0.7))
    assert result.validation.passed
    assert result.summary["cost"]["power"] == pytest.approx(best.fun, abs=CENT)


def test_the_right_energy_at_the_wrong_time_names_the_session():
    case = depot([50.0] * 3, (0, 3, 0.5), (2, 3, 0.3))
    assert ieng.validate(case, pd.DataFrame({DEPOT: [0.2, 0.2, 0.4]}, case.times)).passed
    verdict = ieng.validate(case, pd.DataFrame({DEPOT: [0.4, 0.3, 0.1]}, case.times))
    assert "session 2, 2025-05-01 02:00 to 03:00" in repr(verdict)
    excess = {each.quantity: each.value - each.limit for each in verdict.violations}
    assert excess == pytest.approx({"session_e_mwh": -0.2, "unserved_mwh": 0.2, "surplus_mwh": 0.2})
    mended = ieng.redispatch(case, pd.DataFrame({DEPOT: [0.4, 0.3, 0.1]}, case.times))
    assert mended.validation.passed and mended.summary["redispatch_mwh"] == pytest.approx(0.4, 1e-3)


def test_a_session_beyond_the_horizon_gets_the_share_of_its_time():
    case = depot([50.0, 10.0], (-3, 1, 2.0), (1, 5, 1.2), (7, 9, 1.0), (-2, 0, 1.0))
    result = ieng.run(case)
    assert list(result.schedule[DEPOT]) == pytest.approx([0.5, 0.3], abs=1e-5)
    assert any("reaches beyond the horizon" in each for each in result.summary["notices"])


@pytest.mark.parametrize(
    ("day", "start", "end", "hours"),
    [
        ("2025-03-30", "01:00", "04:00", 2),
        ("2025-03-30", "02:30", "05:00", 2),  # a time that clocks skip
        ("2025-10-26", "01:00", "04:00", 4),
        ("2025-10-26", "02:00", "04:00", 2),  # the later of the two
        ("2025-10-26", "02:00+02:00", "03:00Z", 3),
    ],
)
def test_a_session_lasts_its_true_hours_when_the_clocks_change(day, start, end, hours):
    def case_of(e_mwh):
        times = pd.date_range(day, periods=8, freq="h", tz="Europe/Berlin")
        case = ieng.Case(power_net(), profiles=pd.DataFrame({"import_price": 1.0}, times))
        session = {"start": f"{day}T{start}", "end": f"{day}T{end}", "e_mwh": e_mwh}
        ieng.create_flexible_load(case, 1, max_p_mw=1.0, sessions=[session], name="depot")
        return case

    result = ieng.run(case_of(hours))
    assert result.validation.passed and (result.schedule[DEPOT] > 0.999).sum() == hours
    with pytest.raises(ieng.InputError, match=r"cannot meet its session 1.*0\.1 MWh short"):
        ieng.run(case_of(hours + 0.1))


@pytest.mark.parametrize(
    ("session", "message"),
    [
        ({"start": at(2), "end": at(1)}, "does not end after its start"),
        ({"start": at(1), "end": at(1)}, "does not end after its start"),
        ({"start": at(1), "end": ""}, "must be a date and a time"),
        ({"start": pd.NaT, "end": at(1)}, "must be a date and a time"),
        ({"start": 1, "end": 5}, "must be a date and a time"),
        ({"start": "2025-05-01T00:00Z", "end": at(1)}, "UTC offset in both"),
        ({"start": "2025-05-01T00:00Z", "end": "2025-05-01T01:00Z"}, "Set timezone"),
    ],
)
def test_a_session_with_bad_times_is_refused(session, message):
    case = power_case(power_net())
    with pytest.raises(ieng.InputError, match=message):
        ieng.create_flexible_load(case, 1, max_p_mw=1.0, sessions=[session | {"e_mwh": 0.1}])
        ieng.run(case)


def test_a_limit_of_the_network_leaves_a_session_short_only_at_its_price():
    net = power_net(0.0)
    net.ext_grid["max_p_mw"] = 0.3
    with pytest.raises(ieng.InfeasibleError, match="import_mw"):
        ieng.run(depot([50.0, 60.0], (0, 2, 1.0), net=net))
    result = ieng.run(depot([50.0, 60.0], (0, 2, 1.0), net=net, unserved=20_000.0))
    assert result.validation.passed
    assert result.summary["cost"]["power"] == pytest.approx(0.3 * 110 + 0.4 * 20_000, abs=0.5)
    assert "(session 1, 2025-05-01 00:00 to 02:00) gets 0.6 of its 1 MWh" in repr(result)


def heated(prices=(30.0, 300.0, 120.0), **keys):
    case = power_case(power_net(0.0), prices, {"cop": [3.0, 2.0, 4.0], "heat": 1.0})
    keys = {"max_p_mw": 1.0, "max_e_mwh": 0.8, "soc_percent": 25.0} | keys
    ieng.create_heat_pump(case, 1, cop="cop", demand_mw="heat", name="pump", **keys)
    return case


@pytest.mark.parametrize(("backup", "cost"), [(None, 16 + 30 + 36), (90.0, 16 + 18 + 36)])
def test_a_heat_pump_fills_its_store_while_heat_is_cheap(backup, cost):
    """Heat costs 10, 150 and 30. The store gives 0.8 in the dear step, and ends at 0.2 again."""
    result = ieng.run(heated(backup_price_per_mwh=backup))
    assert result.validation.passed
    assert result.summary["cost"]["power"] == pytest.approx(cost, abs=CENT)
    assert list(result.res_heat_pump.e_mwh["pump"]) == pytest.approx([0.8, 0, 0.2], abs=1e-4)
    assert result.res_heat_pump.backup_mw["pump"].sum() == pytest.approx(
        0.2 * bool(backup), abs=1e-4
    )


def test_heat_is_neither_thrown_away_nor_left_out():
    def broken(p_mw, **keys):
        case = heated(**keys)
        verdict = ieng.validate(case, pd.DataFrame({PUMP: p_mw}, case.times))
        return {(each.quantity, each.step) for each in verdict.violations}, verdict

    assert broken([0.6, 0.1, 0.25])[0] == {("e_mwh", 0)}
    assert broken([0.2, 0.5, 0.35])[0] == {("e_mwh", 0), ("e_mwh", 1)}
    found, verdict = broken([0.0, 0.0, 0.0], backup_price_per_mwh=90.0)
    assert not found and verdict.cost["power"] == pytest.approx(270)
    assert list(verdict.state["heat_pump.pump.backup_mw"]) == pytest.approx([1, 1, 1])
    assert ieng.run(
        heated((-50.0, -50.0, -50.0))
    ).res_heat_pump.heat_mw.sum().item() == pytest.approx(3)


def test_a_demand_that_cannot_be_met_names_its_step():
    with pytest.raises(ieng.InputError, match=r"'pump' cannot meet .* step 1 it lacks 0\.3 MWh"):
        ieng.run(heated(max_p_mw=0.3))


def test_a_simulation_moves_both_away_from_a_price_that_nobody_foresaw():
    case = depot([10.0, 20.0, 30.0, 40.0], (0, 4, 1.5))
    ieng.create_heat_pump(case, 1, max_p_mw=1, cop=2.0, demand_mw=0.5, max_e_mwh=4, name="pump")
    result = ieng.run(case)
    actual = pd.DataFrame({"import_price": [10.0, 90.0, 30.0, 40.0]}, case.times)
    for outcome, p_mw in ((case.profiles, [1, 0.5, 0, 0]), (actual, [1, 0, 0.5, 0])):
        simulation = ieng.simulate(case, result, outcome)
        operated = simulation.schedules.loc["actual", "plan"]
        assert simulation.passed and list(operated[DEPOT]) == pytest.approx(p_mw, abs=1e-4)
        assert list(operated[PUMP]) == pytest.approx([1, 0, 0, 0], abs=1e-4)


def test_a_simulation_meets_the_heat_demand_that_really_comes():
    case = heated()
    actual = pd.DataFrame({"heat": [1.0, 1.4, 0.9]}, case.times)
    simulation = ieng.simulate(case, ieng.run(case), actual)
    p_mw = simulation.schedules.loc["actual", "plan"][PUMP]
    assert simulation.passed and list(p_mw) == pytest.approx([1.6 / 3, 0.3, 0.275], abs=1e-4)
