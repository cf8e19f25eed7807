"""A figure is read as its author meant it, or is refused."""

import pandapipes as ps
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import ieng
from ieng.case import series
from ieng.case.checks import check_case
from tests.gas_nets import chain
from tests.power_nets import feeder

TIMES = pd.date_range("2025-04-15", periods=2, freq="h")


@pytest.fixture
def load(tmp_path):
    def checked(
        header, values, top="", power='import_price_per_mwh = "import_price"', above="", net=None
    ):
        net = net or feeder()
        pp.create_sgen(net, 3, 2.0, profile="PV")
        pp.to_json(net, str(tmp_path / "power.json"))
        rows = "".join(f"{time},{values}\n" for time in TIMES)
        (tmp_path / "a.csv").write_text(f"{above}time,{header}\n{rows}", encoding="utf-8")
        toml = f'profiles = "a.csv"\n{top}\n[power]\nnetwork = "power.json"\n{power}'
        (tmp_path / "case.toml").write_text(toml, encoding="utf-8")
        check_case(case := ieng.load_case(tmp_path))
        return case

    return checked


def first_mw(case, table):
    return series.element_values(case, "power", table, "p_mw").iloc[0, 0]


def test_prices_in_another_currency_are_refused(load):
    price = 'import_price_per_mwh = "Spot [DKK/MWh]"'
    with pytest.raises(ieng.InputError, match="is in DKK, but the case counts in EUR"):
        load("PV,Spot [DKK/MWh]", "1,700", 'currency = "EUR"', price)
    case = load("PV,Spot [DKK/MWh]", "1,700", 'currency = "DKK"', price)
    assert series.import_price(case).tolist() == [700, 700]


def test_a_column_export_price_is_the_export_price_unless_the_key_says_otherwise(load):
    columns = "PV,import_price,export_price", "1,90,60"
    assert series.export_price(load(*columns)).tolist() == [60, 60]
    assert (
        series.export_price(
            load(*columns, power="import_price_per_mwh = 90\nexport_price_per_mwh = 5")
        )[0]
        == 5
    )


def test_a_factor_in_percent_is_a_share(load):
    assert first_mw(load("PV [%],import_price", "60,90"), "sgen") == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("header", "above"), [("load.0.p_mw", "All values in kW\n"), ("load.0.p_mw [kW]", "")]
)
def test_a_unit_above_the_table_or_behind_a_name_counts(load, header, above):
    case = load(f"PV,{header}", "1,250", power="import_price_per_mwh = 50", above=above)
    assert first_mw(case, "load") == pytest.approx(0.25)


def test_a_misspelt_column_is_refused(load):
    with pytest.raises(ieng.InputError, match="laod"):
        load("PV,laod,import_price", "1,0.5,90")


def test_the_series_of_a_const_control_is_a_profile(load):
    net = feeder()
    ConstControl(net, "load", "p_mw", [0], ["a"], DFData(pd.DataFrame({"a": [0.3, 0.7]})))
    case = load("PV,import_price", "1,90", net=net)
    assert series.element_values(case, "power", "load", "p_mw")[0].tolist() == [0.3, 0.7]


def test_a_power_flow_of_another_kind_is_refused(load):
    pp.set_user_pf_options(net := feeder(), distributed_slack=True)
    with pytest.raises(ieng.InputError, match="distributed_slack"):
        load("PV,import_price", "1,90", net=net)


def test_a_source_of_hydrogen_does_not_count_as_natural_gas():
    ps.create_source(gas := chain(), 1, 0.001, name="hydrogen feed-in")
    with pytest.raises(ieng.InputError, match="source 0"):
        ieng.run(ieng.Case(feeder(), gas, import_price_per_mwh=50, gas_price_per_mwh=30))


def test_an_efficiency_of_at_most_one_is_a_fraction_for_every_device():
    def gain(scale):
        profiles = pd.DataFrame({"import_price": [10.0, 200.0]}, TIMES)
        case = ieng.Case(
            feeder(), chain(p_bar=4.0), profiles, gas_price_per_mwh=30, max_h2_percent=10
        )
        ieng.create_battery(case, 1, max_p_mw=0.2, max_e_mwh=1, efficiency_percent=90 * scale)
        ieng.create_electrolyser(case, 1, 0, max_p_mw=0.02, efficiency_percent=70 * scale)
        ieng.create_fuel_cell(case, 1, 2, max_p_mw=0.3, efficiency_percent=50 * scale)
        return ieng.run(case).summary["cost"]

    assert gain(0.01) == pytest.approx(gain(1))
