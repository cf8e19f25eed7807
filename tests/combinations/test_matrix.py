"""The features together, through everything that takes a case or a result."""

from functools import cache

import numpy as np
import pandapower as pp
import pytest
from pandapipes.multinet.timeseries.run_time_series_multinet import run_timeseries

import ieng
from tests.checks import assert_physical, surplus
from tests.combinations.features import FEATURES, STEP_H, day_with
from tests.gas_nets import HGAS_MJ_PER_KG
from tests.tasks.remote.operators import Operators

ROWS = (
    "cones rules chp offtake taps opf sink_band quality",
    "reduced lost_load rules curve chp sure_gain",
    "reduced stores feed_in controller offtake opf",
    "cones presets dynamic chp offtake lost_load expected_gain",
    "reduced worst_cost budget stores quality sink_band lost_load",
)
# One row runs by default.
MARKED = (ROWS[1], *(pytest.param(row, marks=pytest.mark.slow) for row in (ROWS[0], *ROWS[2:])))


def case_of(row):
    """Dynamic gas flow takes its time by the hour, so it gets short steps."""
    return day_with(*row.split(), step_h=0.5 if "dynamic" in row else STEP_H)


@cache
def solved(row, method="central"):
    return ieng.run(case_of(row), method)


def cost_by_hand(result):
    """Each operator's on the forecast and before payment, from the schedule and plain runpp."""
    case, settings = result.case, result.case.settings
    profiles, step_h = case.profiles, case.step_h

    def scheduled(name):
        return result.schedule.get(name, 0 * profiles["load"])

    def converter(table):
        """The cost of wear and starts in each step, and the gas made or burnt in MW."""
        cost = gas_mw = 0 * profiles["load"]
        for device in getattr(settings, table):
            p_mw, rules = scheduled(f"{table}.{device.name}.p_mw"), device.rules
            curve = rules.efficiency_curve or [(100, device.efficiency_percent)]
            load, efficiency = np.transpose(curve) / 100
            corners = load * device.max_p_mw
            gas = corners * efficiency if table == "electrolyser" else corners / efficiency
            is_on = p_mw > rules.standby_p_mw + 1e-6
            gas_mw = is_on * np.interp(p_mw, [0, *corners], [0, *gas])
            starts = is_on & (p_mw.shift(fill_value=rules.initial_p_mw) < 1e-6)
            cost = step_h * device.wear_cost_per_mwh * p_mw + rules.start_cost * starts
        return cost.sum(), gas_mw

    (stack, made_mw), (cell, cell_mw), (engine, engine_mw) = map(
        converter, ("electrolyser", "fuel_cell", "chp")
    )
    nets = [result.to_nets(step)[0] for step in range(len(profiles))]
    for net in nets:
        pp.runpp(net, numba=False)
    import_mw = np.array([net.res_ext_grid.p_mw[0] for net in nets])
    diesel_mw, sold_mw = scheduled("sgen.1.p_mw"), scheduled("hydrogen_offtake.cars.p_mw")
    power = (
        np.where(import_mw > 0, profiles["import_price"], 70) * import_mw
        + 2 * scheduled("storage.0.p_mw").abs()
        + 1000 * scheduled("load.0.shed_mw")
        + (100 * diesel_mw + 200 * diesel_mw**2 - 50 * scheduled("load.1.p_mw"))
        - 40 * 0.45 * engine_mw
    )
    moves = np.abs(np.diff(scheduled("trafo.0.tap_pos"), prepend=0)).sum()
    blended_mw = made_mw - sold_mw - scheduled("hydrogen_tank.tank.p_mw")
    gate_mw = 0.25 * HGAS_MJ_PER_KG * profiles["sink"] + cell_mw + engine_mw - blended_mw
    gas = profiles["gas_price"] * gate_mw - 120 * sold_mw + 2 / 24
    return {
        "power": step_h * power.sum()
        + cell
        + engine
        + 0.5 * moves * len(settings.power.tap_changer),
        "gas": step_h * gas.sum() + stack,
    }


@pytest.mark.parametrize("row", MARKED)
def test_both_methods_agree_and_the_money_adds_up(row):
    assert {feature for each in ROWS for feature in each.split()} == set(FEATURES)
    central, admm = solved(row), solved(row, "admm")
    assert surplus(admm) == pytest.approx(surplus(central), rel=0.005)
    for result in (central, admm):
        assert_physical(result)
        summary, by_hand = result.summary, cost_by_hand(result)
        assert summary["agreement"] and summary["formulation"] == row.split()[0]
        stated, payment = summary["forecast_cost"], summary["payment_to_gas"]
        assert stated["power"] - payment == pytest.approx(by_hand["power"], abs=0.02)
        if "dynamic" not in row:  # linepack shifts when the gas is bought
            assert stated["gas"] + payment == pytest.approx(by_hand["gas"], abs=0.02)
        if {"taps", "controller", "feed_in"} & set(row.split()):
            assert summary["lower_bound"] is summary["gap"] is None


@pytest.mark.parametrize("row", MARKED)
def test_a_saved_result_is_validated_written_back_and_simulated(row, tmp_path):
    solved(row).save(tmp_path)
    result = ieng.load_result(tmp_path)
    assert result.summary == solved(row).summary
    assert result.case.settings == case_of(row).settings
    verdict = ieng.validate(result.case, tmp_path)
    assert verdict.passed and verdict.cost == pytest.approx(solved(row).validation.cost)

    multinet = result.to_multinet()
    run_timeseries(multinet, range(len(result.schedule)), verbose=False, numba=False)
    vm_pu = multinet.nets["power"].output_writer.iat[0, 0].output["res_bus.vm_pu"]
    np.testing.assert_allclose(vm_pu, result.res_bus["vm_pu"], atol=1e-6)

    simulation = ieng.simulate(result.case, result, result.case.profiles)
    assert simulation.passed
    for operator, cost in result.summary["forecast_cost"].items():
        operated = simulation.costs.loc[("actual", "plan"), f"{operator}_cost"]
        assert operated == pytest.approx(cost, abs=0.005 * surplus(result))


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS[:3])
def test_two_processes_reach_the_deal_of_one(row, tmp_path):
    options = {}
    for party, half in zip(("power", "gas"), ieng.split_case(case_of(row)), strict=True):
        ieng.save_case(half, tmp_path / f"{party}-case")
        options[party] = {
            "case": ieng.load_case(tmp_path / f"{party}-case"),
            "deterministic": False,
        }
    for party, result in zip(options, Operators(tmp_path).run(**options), strict=True):
        assert result.validation.passed
        expected = solved(row, "admm").summary["gain"][party]
        assert result.summary["gain"][party] == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS[:2])
def test_a_study_finds_what_a_run_finds(row):
    (day,) = ieng.study(case_of(row), workers=1).days.itertuples()
    assert day.status == "valid"
    assert day.surplus == pytest.approx(surplus(solved(row)), abs=0.01)
