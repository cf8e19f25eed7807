"""A net that carries SimBench's profiles is the same case in memory as in a file."""

import numpy as np
import pandas as pd
import pytest

import ieng
from ieng.case.series import element_values
from ieng.files.networks.read import write_net
from tests.power_nets import feeder

HOURS = pd.date_range("2016-04-14 01:00", periods=2, freq="h", tz="Europe/Berlin", name="time")
PRICES = pd.DataFrame({"import_price": [50.0, 60.0]}, HOURS)


@pytest.fixture(scope="module")
def net():
    net = feeder()
    net.load["profile"] = "H0"
    times = pd.date_range("2016-04-14", periods=96, freq="15min").strftime("%d.%m.%Y %H:%M")
    empty = pd.DataFrame({"time": times})
    load = empty.assign(H0_pload=np.arange(96) / 100, H0_qload=0.0)
    net["profiles"] = {"load": load, "renewables": empty, "powerplants": empty, "storage": empty}
    return net


def demand_mw(case):
    return element_values(case, "power", "load", "p_mw")


def test_the_nets_year_is_joined_to_the_given_prices(net, tmp_path):
    case = ieng.Case(net, profiles=PRICES)
    np.testing.assert_allclose(demand_mw(case)[1], 2 * np.arange(4, 12) / 100)
    assert case.profiles["import_price"].tolist() == [50] * 4 + [60] * 4 and "profiles" in net

    write_net(net, tmp_path / "net.json")
    PRICES.to_csv(tmp_path / "prices.csv")
    (tmp_path / "case.toml").write_text(
        'profiles = "prices.csv"\n[power]\nnetwork = "net.json"\n'
        'import_price_per_mwh = "import_price"\n'
    )
    ieng.save_case(case, tmp_path / "saved")
    for folder in (tmp_path, tmp_path / "saved"):
        np.testing.assert_allclose(demand_mw(ieng.load_case(folder)), demand_mw(case))


def test_given_columns_win_over_the_nets_year(net):
    case = ieng.Case(net, profiles=PRICES.assign(**{"load.1.p_mw": 0.7}))
    assert (demand_mw(case)[1] == 0.7).all() and demand_mw(case)[0].is_unique
    case = ieng.Case(net, profiles=PRICES.assign(H0=0.5).shift(9000, freq="h"))
    assert demand_mw(case)[1].tolist() == [1, 1]


def test_the_nets_year_can_be_left_out(net):
    later = PRICES.assign(load=0.25).shift(9000, freq="h")
    with pytest.raises(ieng.InputError, match="use_network_profiles=False"):
        ieng.Case(net, profiles=later)
    case = ieng.Case(net, profiles=later, use_network_profiles=False)
    assert demand_mw(case)[1].tolist() == [0.5, 0.5]
