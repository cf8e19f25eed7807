import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from ieng.case import schedule, series
from ieng.case.case import Case
from ieng.case.checks import check_case
from ieng.case.devices import (
    create_battery,
    create_electrolyser,
    create_fuel_cell,
    create_hydrogen_tank,
)
from ieng.case.inputs import CaseInputs, exchange_limits, voltage_limits
from ieng.devices.battery.figures import battery_table
from ieng.errors import InputError
from tests.cases import EXPECTED, feeder, gas_tree, reference_case


def power_case(profiles):
    return Case(power=feeder(), profiles=profiles, import_price_per_mwh=50)


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_cases_are_sound_and_buy_the_expected_gas(name):
    case = reference_case(name)
    check_case(case)
    kg_per_s = series.element_values(case, "gas", "sink", "mdot_kg_per_s").sum(axis=1)
    cost = kg_per_s * 14.62197 * 3.6 @ series.gas_price(case)
    assert cost == pytest.approx(EXPECTED[name].gas_alone, abs=0.01)


def test_time_may_be_the_first_column_and_sets_the_step():
    case = power_case(pd.DataFrame({"at": ["2025-01-01T00:00", "2025-01-01T00:15"], "load": 1}))
    assert case.step_h == 0.25
    assert case.times.name == "time"
    assert case.replace(profiles=case.profiles.iloc[1:]).step_h == 0.25


def test_a_single_row_is_one_hour():
    assert power_case(pd.DataFrame(index=pd.date_range("2025-01-01", periods=1))).step_h == 1


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"load": [0.5, 0.6]}), "must hold the time"),
        (pd.DataFrame(), "no rows"),
        (pd.DataFrame(index=pd.to_datetime([0, 1, 3], unit="h")), "03:00 follows"),
        (pd.DataFrame(index=pd.to_datetime([1, 0], unit="h")), "equal steps"),
        (pd.DataFrame({"time": ["2025-01-01"], "load": ["high"]}), "column load holds"),
        (pd.DataFrame({"time": ["2025-01-01"], "load": 1, "Load": 2}), "share a name"),
        ([1.0], "must be a pandas DataFrame"),
    ],
)
def test_unusable_profiles_are_refused(frame, message):
    with pytest.raises(InputError, match=message):
        power_case(frame)


def test_swapped_nets_and_missing_prices_are_named(case):
    with pytest.raises(InputError, match="swapped"):
        Case(power=gas_tree(), gas=feeder(), profiles=case.profiles)
    with pytest.raises(InputError, match="gas_price_per_mwh"):
        Case(power=feeder(), gas=gas_tree(), profiles=case.profiles)


def test_devices_change_neither_the_users_net_nor_a_related_case(case):
    net = feeder()
    first = Case(power=net, profiles=case.profiles)
    second = first.replace()
    index = create_battery(second, 5, max_p_mw=1, max_e_mwh=4, min_e_mwh=1, efficiency_percent=90)
    assert len(net.storage) == len(first.power.storage) == 2
    battery = battery_table(CaseInputs(second)).loc[index]
    assert (battery.max_charge_mw, battery.max_discharge_mw, battery.efficiency) == (1, 1, 0.9)
    assert (battery.min_e_mwh, battery.start_e_mwh, battery.max_e_mwh) == (1, 2.5, 4)


def test_configuring_a_battery_keeps_its_other_settings(case):
    create_battery(case, index=1, max_p_mw=0.5)
    battery = battery_table(CaseInputs(case)).loc[1]
    assert (battery.max_discharge_mw, battery.wear_cost_per_mwh) == (0.5, 15)


@pytest.mark.parametrize(
    ("create", "message"),
    [
        (lambda c: create_fuel_cell(c, 99, 0, max_p_mw=1, efficiency_percent=50), "no bus 99"),
        (lambda c: create_fuel_cell(c, 1, 0, max_p_mw=1, efficiency_percent=120), "100"),
        (lambda c: create_hydrogen_tank(c, 0, max_e_mwh=1, name="Tank"), "taken"),
        (lambda c: create_battery(c, 3, max_p_mw=1), "needs max_p_mw and max_e_mwh"),
        (lambda c: create_battery(c, index=0, end_soc_percent=1), "to end below"),
    ],
)
def test_a_bad_device_leaves_the_case_as_it_was(case, create, message):
    before = case.settings
    with pytest.raises(InputError, match=message):
        create(case)
    assert case.settings == before
    assert len(case.power.storage) == 2


def test_wear_repays_the_investment_over_a_lifetime(case):
    create_electrolyser(
        case, 3, 0, max_p_mw=2, efficiency_percent=70, investment_per_mw=8e5, lifetime_h=1e5
    )
    create_hydrogen_tank(case, 0, max_e_mwh=2, investment_per_mwh=36500, lifetime_years=10)
    index = create_battery(
        case, 3, max_p_mw=1, max_e_mwh=5, min_e_mwh=1, investment_per_mwh=2e5, investment_per_mw=1e5
    )
    assert case.settings.electrolyser[-1].wear_per_mwh == 8
    assert case.settings.gas.hydrogen_tank[-1].daily_cost == 20
    # 4,390 cycles at a depth of 80 %, each 4 MWh in and 4 MWh out.
    lifetime_cost = battery_table(CaseInputs(case)).wear_cost_per_mwh[index] * 4390 * 8
    assert lifetime_cost == pytest.approx(1.1e6, rel=1e-3)


def test_elements_follow_absolute_then_own_then_table_columns(case):
    case.power.load.loc[0, "scaling"] = 0.5
    case.power.load.loc[1, "profile"] = "Shop"
    case.power.load.loc[2, "scaling"] = 0.0
    case.power.load.loc[3, "in_service"] = False
    case.profiles = case.profiles.assign(**{"shop": 2.0, "LOAD.2.P_MW": 0.3})
    p, q = (series.element_values(case, "power", "load", c).iloc[0] for c in ("p_mw", "q_mvar"))
    assert p[:4].tolist() == pytest.approx([0.1 * 0.5 * 0.375, 0.18, 0.3, 0])
    assert q[:4].tolist() == pytest.approx([0.06 * 0.5 * 0.375, 0.08, 0.2, 0])


def test_other_tables_are_constant(case):
    pp.create_ward(case.power, 3, ps_mw=0.2, qs_mvar=0, pz_mw=0, qz_mvar=0)
    assert (series.element_values(case, "power", "ward", "ps_mw")[0] == 0.2).all()
    assert series.element_values(case, "power", "motor", "pn_mech_mw").shape == (24, 0)


def test_export_earns_its_column_or_else_nothing_and_then_never_beats_import():
    profiles = reference_case("negative-price").profiles
    assert series.export_price(Case(feeder(), profiles=profiles))[10:12].tolist() == [20, -40]
    case = Case(feeder(), profiles=profiles.drop(columns="export_price"))
    assert series.export_price(case)[10:12].tolist() == [0, -40]


def test_limits_come_from_the_case_then_the_net_then_defaults(case):
    net = feeder()
    net.bus.loc[4, "min_vm_pu"] = np.nan
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = -2.0, np.nan
    case = Case(power=net, profiles=case.profiles, max_vm_pu=1.02)
    assert voltage_limits(case).loc[3:4].values.tolist() == [[0.95, 1.02], [0.9, 1.02]]
    assert exchange_limits(case).loc[0].tolist() == [np.inf, 2]


def idle(case):
    return pd.DataFrame(0.0, index=case.times, columns=schedule.columns(case))


def test_conform_orders_columns_and_supplies_reactive_power(case):
    case.power.sgen.loc[0, "q_mvar"] = 0.5
    given = idle(case).drop(columns="sgen.0.q_mvar").iloc[:, ::-1].rename(columns=str.upper)
    result = schedule.conform(case, given.reset_index())
    assert list(result) == schedule.columns(case)
    assert result["sgen.0.q_mvar"].iloc[0] == 0.4


def test_a_party_takes_its_own_columns_of_a_joint_schedule(case):
    own = schedule.conform(case.replace(power=None), idle(case))
    assert {name.split(".")[0] for name in own} == {"electrolyser", "fuel_cell", "hydrogen_tank"}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.iloc[1:], "23 steps"),
        (lambda f: f.shift(freq="D"), "step 0 starts at 2025-04-16"),
        (lambda f: f.drop(columns="storage.1.p_mw"), "missing column storage.1.p_mw"),
        (lambda f: f.assign(**{"fuelcell.fc6.p_mw": 1}), "Did you mean 'fuel_cell.fc6.p_mw'"),
        (lambda f: f.assign(**{"fuel_cell.fc7.p_mw": 1}), "names nothing in the case. Known"),
        (lambda f: f.assign(**{"sgen.1.p_mw": np.inf}), "'sgen.1.p_mw' has no number"),
    ],
)
def test_a_schedule_of_another_case_is_refused(case, spoil, message):
    with pytest.raises(InputError, match=message):
        schedule.conform(case, spoil(idle(case)))
