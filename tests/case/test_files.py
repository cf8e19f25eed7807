import re
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from ieng.case import folder as saving
from ieng.case import series
from ieng.case.case import Case
from ieng.case.case_file import CaseFile
from ieng.case.checks import check_case
from ieng.case.devices import create_hydrogen_tank
from ieng.case.folder import load_case, save_case
from ieng.devices.chp.spec import Chp
from ieng.devices.converter.spec import Converter
from ieng.devices.electrolyser.spec import Electrolyser
from ieng.errors import InputError
from ieng.messages import nested_section
from ieng.tasks.remote import split_case
from tests.case import keys_page

PROFILES = 'profiles = "profiles.csv"'


def test_a_folder_and_its_toml_give_the_same_case(write_case, case):
    folder = write_case()
    toml = folder / "case.toml"
    toml.write_bytes(b"\xef\xbb\xbf" + toml.read_bytes())
    for source in (folder, str(toml)):
        loaded = load_case(source)
        pd.testing.assert_frame_equal(loaded.profiles, case.profiles)
        assert loaded.name == folder.name
        assert {path.name for path in loaded.sources} == {path.name for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2\nfuture = 1", "format = 2 is not supported"),
        ("format = 1", "format = ", "not valid TOML.*line 2"),
        ("format = 1", 'timezone = "Mars/Base"', "not a time zone"),
        ("[gas]", "max_vm = 1.05\n[gas]", "'power.max_vm'. Did you mean 'max_vm_pu'"),
        ("[gas]", "[fuel_cell]\n[gas]", r"headed \[\[fuel_cell\]\]"),
        ("[gas]", "min_vm_pu = 1.1\nmax_vm_pu = 1.0\n[gas]", "min_vm_pu .* is above"),
        ("30.0", "nan", "must be a number or the name of a profile column"),
        ("price_per_mwh = 30.0", "", "gas.price_per_mwh is required"),
        ('"gas.json"', '"gone.json"', "gone.json, which is not a file"),
        ('"gas.json"', '"bundled:os.getcwd"', "no bundled gas network"),
        (PROFILES, "", "a case without profiles has no such column"),
        (PROFILES, 'profiles = [{file = "profiles.csv", shet = 1}]', "Did you mean 'sheet'"),
    ],
)
def test_a_bad_case_file_is_named_with_its_fault(write_case, old, new, message):
    with pytest.raises(InputError, match=rf"case\.toml.*{message}"):
        load_case(write_case(old, new))


def test_a_misspelt_bundled_case_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'meshed-town'"):
        load_case("meshed_town")


def test_a_gap_does_not_hide_other_problems(write_case, case):
    case.profiles.iloc[5, 0] = np.nan
    folder = write_case("[gas]", "fixed_sgens = [9]\n[gas]", profiles=case.profiles)
    with pytest.raises(InputError, match=r"(?s)2 problems.*sgen 9.*profiles\.csv.*'load'.*05:00"):
        load_case(folder)


@pytest.mark.parametrize("allow_gaps", [False, True])
def test_a_column_of_text_does_not_leave_the_loads_constant(write_case, case, allow_gaps):
    with pytest.raises(InputError, match="'high' in column 'load'"):
        load_case(write_case(profiles=case.profiles.assign(load="high")), allow_gaps=allow_gaps)


def test_several_files_are_renamed_and_resampled(write_case, case):
    entry = '{file = "prices.csv", columns = {IMPORT_PRICE = "Preis [EUR]"}}'
    folder = write_case(
        PROFILES,
        f'profiles = ["profiles.csv", {entry}]\nstep_minutes = 60',
        profiles=case.profiles.drop(columns="import_price"),
    )
    times = pd.date_range("2025-04-15", periods=96, freq="15min", name="Zeit")
    prices = pd.DataFrame({"load": 7.0, "Preis [EUR]": np.arange(96) + 0.5}, index=times)
    prices.to_csv(folder / "prices.csv", sep=";", decimal=",")
    assert series.import_price(load_case(folder)).tolist() == list(range(2, 96, 4))


@pytest.mark.parametrize(("start", "hours"), [("2019-03-29 12:00", 23), ("2019-10-25 12:00", 25)])
def test_days_are_cut_from_a_long_case_with_a_gap(write_case, case, start, hours):
    times = pd.date_range(start, periods=96, freq="h", tz="Europe/Brussels")
    profiles = pd.DataFrame(0.5, index=times, columns=case.profiles.columns)
    profiles.iloc[20, 1] = np.nan
    folder = write_case(profiles=profiles)
    long_case = load_case(folder, allow_gaps=True)
    spoilt, change, whole = long_case.days()
    assert [len(long_case.on_day(day).times) for day in (change, whole)] == [hours, 24]
    pd.testing.assert_frame_equal(
        long_case.on_day(change).profiles, load_case(folder, day=str(change)).profiles
    )
    for day, message in [
        (spoilt, "'wind' is blank"),
        (times[0].date(), "only in part"),
        (date(2020, 1, 1), "no step on 2020-01-01"),
        ("Monday", "not a date"),
    ]:
        with pytest.raises(InputError, match=message):
            long_case.on_day(day)


def test_a_net_with_simbench_profiles_needs_no_file(write_case, case, monkeypatch):
    pytest.importorskip("simbench")
    net, time = case.power, ["01.01.2016 00:00", "01.01.2016 00:15"]
    net.load["profile"] = "H0"
    net.storage = net.storage.iloc[:0]
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": [0.5, 0.6], "H0_qload": [0.1, 0.2]}),
        "renewables": pd.DataFrame({"time": time, "wind": [0.2, 0.4], "solar": 0.0}),
        "powerplants": pd.DataFrame({"time": time}),
        "storage": pd.DataFrame({"time": time}),
    }
    in_memory = Case(power=net, import_price_per_mwh=50)
    monkeypatch.setattr("ieng.case.folder.read_power_net", lambda path: net)
    toml = write_case(PROFILES, "") / "case.toml"
    toml.write_text(toml.read_text().replace('"import_price"', "50"))
    for each in (in_memory, load_case(toml)):
        check_case(each)
        values = series.element_values(each, "power", "load", "q_mvar")
        assert values[0].tolist() == pytest.approx([0.006, 0.012])


def test_a_saved_case_reads_back_equal(case, tmp_path):
    times = pd.date_range("2025-04-15", periods=1, tz=ZoneInfo("Europe/Brussels"))
    past = pd.date_range("2025-04-10", periods=60, freq="h", name="time", tz=times.tz)
    original = Case(
        case.power,
        case.gas,
        case.profiles.iloc[:1].set_axis(times) / 3,
        name='=a "name"',
        export_price_per_mwh=0,
        history=pd.DataFrame({"load_forecast": 1.0, "load_actual": 1.1}, index=past),
        coverage_percent=90,
        settings=case.settings,
    )
    original.step_h = 0.25
    create_hydrogen_tank(original, 0, max_e_mwh=2, investment_per_mwh=6e4, lifetime_years=30)
    save_case(original, tmp_path / "new" / "copy")
    copy = load_case(tmp_path / "new" / "copy")
    assert (copy.name, copy.settings, copy.step_h) == (original.name, original.settings, 0.25)
    pd.testing.assert_frame_equal(copy.profiles, original.profiles)
    pd.testing.assert_frame_equal(copy.history, original.history)
    for carrier, table in [("power", "line"), ("power", "storage"), ("gas", "sink")]:
        saved, given = (getattr(each, carrier)[table] for each in (copy, original))
        pd.testing.assert_frame_equal(saved.select_dtypes(float), given.select_dtypes(float))


def test_saving_neither_overwrites_nor_leaves_half_a_case(case, tmp_path, monkeypatch):
    (tmp_path / "mine.txt").touch()
    with pytest.raises(InputError, match="not an empty folder"):
        save_case(case, tmp_path)

    def fill_disk(net, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(saving, "write_net", fill_disk)
    with pytest.raises(InputError, match="No space left"):
        save_case(case, tmp_path / "copy")
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


def test_each_party_gets_only_its_own_data(case, tmp_path):
    for name, party in zip(("power", "gas"), split_case(case), strict=True):
        save_case(party, tmp_path / name)
    power, gas = load_case(tmp_path / "power"), load_case(tmp_path / "gas")
    assert power.gas is None and gas.power is None and gas.settings.uncertainty is None
    assert list(power.profiles) == ["load", "wind", "solar", "import_price"]
    assert list(gas.profiles) == ["sink"]

    def known(party):
        devices = (party.settings.electrolyser[0], party.settings.fuel_cell[0])
        return [(device.bus, device.junction, device.wear_per_mwh) for device in devices]

    assert known(power) == [(17, None, 0), (6, None, 12)]
    assert known(gas) == [(None, 0, 8), (None, 8, 0)]


def test_a_party_with_no_profile_columns_keeps_its_steps(case, tmp_path):
    _, gas = split_case(case.replace(profiles=case.profiles.drop(columns="sink")))
    save_case(gas, tmp_path)
    assert load_case(tmp_path).times.equals(case.times)


def schema_sections(model):
    nested = {key: nested_section(field.annotation) for key, field in model.model_fields.items()}
    keys = frozenset(keys_page.keys(model))
    yield keys - set(Converter.model_fields) if model in (Chp, Electrolyser) else keys
    for section in filter(None, nested.values()):
        yield from schema_sections(section)


def test_the_manual_lists_exactly_the_keys_of_the_schema():
    page = (Path(__file__).parents[2] / "docs/reference/case-format.md").read_text(encoding="utf-8")
    sections = page.split("\n## Keys\n")[1].split("\n## ")[0].split("\n### ")[1:]
    documented = {
        frozenset(re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\|([^|]*)", section))))
        for section in sections
    }
    assert documented == set(schema_sections(CaseFile))
