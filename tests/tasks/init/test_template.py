"""`ieng init` writes a case that runs, marks its guesses and overwrites nothing."""

import tomllib

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import ieng
from ieng.cli.app import main
from ieng.errors import InputError
from ieng.files.networks.read import write_net
from ieng.tasks.init import write_case_from, write_new_case
from ieng.tasks.init.blocks import read_prices
from ieng.tasks.init.survey import battery_keys, hours_of, power_profiles, survey_power
from ieng.tasks.init.toml import Block, Key, render, values
from tests.cases import gas_tree
from tests.power_nets import add_line, feeder

TIMES = hours_of(pd.Timestamp("2025-04-15").date())


def status(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code


def test_a_newcomers_files_reach_a_valid_schedule(tmp_path, capsys):
    """Loads of zero, a line of no length, and a German price export on a day of 25 hours."""
    net = feeder()
    net.load[["p_mw", "q_mvar"]] = 0.0
    add_line(net, 3, pp.create_bus(net, 20.0), length_km=0.0)
    write_net(net, tmp_path / "grid.json")
    write_net(gas_tree(), tmp_path / "gas.json")
    times = pd.date_range("2024-10-26", periods=73, freq="h", tz="Europe/Berlin", name="Datum von")
    prices = pd.DataFrame({"Belgien [€/MWh]": np.arange(73) * 6 - 150.5}, times)
    prices.to_csv(tmp_path / "smard.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    files = {"--power": "grid.json", "--gas": "gas.json", "--prices": "smard.csv"}
    options = [part for option, name in files.items() for part in (option, tmp_path / name)]

    assert status("init", tmp_path / "town", *options, "--day", "2024-10-27") == 0
    assert "ieng check" in capsys.readouterr().out
    text = (tmp_path / "town/case.toml").read_text(encoding="utf-8")
    guesses = [line for line in text.splitlines() if line.startswith(("max_", "bus", "price_"))]
    assert len(guesses) > 5 and all("# ASSUMED: " in line for line in guesses)
    assert "ASSUMED: every load of the network is 0" in text
    for name in files.values():
        assert (tmp_path / "town" / name).read_bytes() == (tmp_path / name).read_bytes()

    case = ieng.load_case(tmp_path / "town")
    assert case.profiles["import_price"].tolist() == prices.iloc[24:49, 0].tolist()
    result = ieng.run(case.replace(profiles=case.profiles.iloc[::12]))
    assert result.validation.passed and result.summary["agreement"]


def test_an_overloaded_net_gets_the_highest_load_that_it_carries():
    net = feeder()
    net.line["max_i_ka"] = 0.05
    survey = survey_power(net, power_profiles(net, TIMES[17:19]), "grid.json")
    level = survey.profiles["load"].max()
    assert f"lowered to {level:.0%}" in survey.assumptions[-1]
    for share, is_carried in ((level, True), (level + 0.1, False)):
        net.load["scaling"] = 1.05 * share
        pp.runpp(net, numba=False)
        assert (net.res_line.loading_percent.max() <= 100) == is_carried


def test_generators_get_the_weather_of_their_kind():
    net = feeder()
    pp.create_sgens(net, [1, 2, 3, 3], 2.0, type=["PV", "PV", "WP", "PV"], scaling=[1, 1, 1, 0])
    frame = power_profiles(net, TIMES).frame()
    assert list(frame) == ["load", "sgen", "sgen.2.p_mw", "sgen.3.p_mw"]
    assert frame["sgen"].iloc[0] == 0 < frame["sgen.2.p_mw"].iloc[0]
    np.testing.assert_allclose(frame["sgen.3.p_mw"], 2 * frame["sgen"])


def test_a_simbench_year_is_averaged_over_each_hour_of_the_same_date():
    net = feeder()
    net.load["profile"] = "H0"
    times = pd.date_range("2016-04-14", periods=288, freq="15min").strftime("%d.%m.%Y %H:%M")
    empty = pd.DataFrame({"time": times})
    load = empty.assign(H0_pload=np.arange(288.0), H0_qload=0.0)
    net["profiles"] = {"load": load, "renewables": empty, "powerplants": empty, "storage": empty}
    frame = power_profiles(net, TIMES).frame()
    np.testing.assert_allclose(frame["load.1.p_mw"], 2 * (97.5 + 4 * np.arange(24)))


def test_a_battery_without_a_size_is_completed_from_its_set_point():
    net = feeder()
    pp.create_storage(net, 2, p_mw=0.6, max_e_mwh=np.nan)
    (keys,) = battery_keys(net)
    assert values(keys) == {"index": 0, "max_p_mw": 0.6, "min_p_mw": -0.6, "max_e_mwh": 1.2}
    assert all(key.assumed for key in keys[1:])


def test_simbench_batteries_of_any_size_share_one_entry_and_have_work(tmp_path):
    net = feeder()
    for size in (0.1, 0.3):
        pp.create_storage(net, 2, -size, 2 * size, soc_percent=0, min_p_mw=-size, max_p_mw=0)
    net.storage["self-discharge_percent_per_day"] = 0.13
    write_net(net, tmp_path / "net.json")
    path = write_new_case(tmp_path / "case", tmp_path / "net.json")
    assert path.read_text().count("[[power.storage]]") == 1
    assert "PROBLEM" not in path.read_text()
    result = ieng.run(ieng.load_case(path))
    assert result.validation.passed
    np.testing.assert_allclose(result.res_storage.p_mw.max(), [0.1, 0.3], atol=1e-4)


@pytest.mark.parametrize(
    ("header", "message"),
    [("Wind [MW]", "no column that is headed as a price"), ("Price [EUR/kg]", "cannot convert")],
)
def test_a_column_that_is_no_price_per_mwh_is_not_taken_for_one(tmp_path, header, message):
    pd.DataFrame({header: 1.0}, TIMES).to_csv(tmp_path / "export.csv")
    with pytest.raises(InputError, match=message):
        read_prices(tmp_path / "export.csv", None)


def test_the_chosen_day_settles_an_ambiguous_price_file(tmp_path):
    day, path = pd.Timestamp("2025-03-04").date(), tmp_path / "prices.csv"
    pd.DataFrame({"price": 1.0}, hours_of(day)).to_csv(path, date_format="%m/%d/%Y %H:%M")
    assert read_prices(path, day).table_format.day_first is False
    with pytest.raises(InputError, match=r"is ambiguous\. Save the file with dates like"):
        read_prices(path, None)


def test_text_from_the_users_files_cannot_become_a_setting():
    name = 'x"\nformat = 2'
    text = render([Block("", (Key("columns", {"a": name}, name),), (name,))])
    assert tomllib.loads(text) == {"columns": {"a": name}}


def test_a_copy_of_a_bundled_case_is_the_same_case_in_files_of_its_own(tmp_path):
    path = write_case_from(tmp_path / "mine", "meshed-town")
    original, copy = ieng.load_case("meshed-town"), ieng.load_case(path)
    assert copy.settings == original.settings
    assert {source.parent for source in copy.sources} == {path.parent}
    assert '= "bundled:' not in path.read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(copy.profiles, original.profiles)
    np.testing.assert_allclose(copy.gas.sink.mdot_kg_per_s, original.gas.sink.mdot_kg_per_s)


@pytest.mark.parametrize(
    ("present", "message"), [("case.toml", "overwrites nothing"), ("thesis.tex", "is not empty")]
)
def test_a_folder_in_use_is_left_alone(tmp_path, present, message):
    (tmp_path / present).write_text("mine")
    with pytest.raises(InputError, match=message):
        write_new_case(tmp_path, "grid.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "Give --power FILE"),
        (("--from", "meshed-town", "--gas", "gas.json"), "--from copies a whole case"),
        (("--power", "missing.json"), "missing.json does not exist"),
        (("--power", "grid.json", "--day", "tomorrow"), "is not a date"),
    ],
)
def test_bad_usage_exits_with_2_and_leaves_nothing(tmp_path, capsys, options, message):
    assert status("init", tmp_path / "town", *options) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
