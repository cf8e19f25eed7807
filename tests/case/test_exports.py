"""What a file says about itself reaches the case, wherever the file is named."""

import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import ieng
from ieng.api import prepare
from ieng.errors import InputError
from ieng.files.tables.table_format import TableFormat
from ieng.tasks.init import write_new_case
from ieng.tasks.simulate.outcomes import actual_outcome

NET = pandapower.networks.simple_four_bus_system()
NET_TEXT = pp.to_json(NET)
METER = "Zeit;Preis [ct/kWh];Bezug [kWh]\n2025-05-06 00:00;8,5;3,5\n2025-05-06 00:15;12,5;4,5\n"


@pytest.fixture
def load(tmp_path):
    def load(toml, price='"price"', **files):
        (tmp_path / "grid.json").write_text(NET_TEXT)
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        power = f'[power]\nnetwork = "grid.json"\nimport_price_per_mwh = {price}\n'
        (tmp_path / "case.toml").write_text(f"{toml}\n{power}")
        return ieng.load_case(tmp_path)

    return load


def notices(case):
    return " ".join(prepare(case, deterministic=True)[1])


def test_each_column_is_converted_to_the_unit_of_its_use(load):
    names = '{ price = "Preis", "load.0.p_mw" = "Bezug", sgen = "Bezug" }'
    case = load(f'profiles = {{ file = "a.csv", columns = {names} }}', a=METER)
    assert case.profiles.to_dict("list") == {
        "price": [85, 125],
        "load.0.p_mw": [0.014, 0.018],
        "sgen": [3.5, 4.5],
    }
    for words in ("from ct/kWh", "from kWh per step to MW"):
        assert words in "\n".join(case.origins.notices)
    with pytest.raises(InputError, match="'sgen' is in kWh, but it is a factor"):
        notices(case)


def test_the_key_units_overrules_the_header(load):
    keys = (
        'columns = { price = "Preis", sgen = "Bezug" }, units = { price = "EUR/kWh", sgen = "%" }'
    )
    case = load(f'profiles = {{ file = "a.csv", {keys} }}', a=METER)
    assert case.profiles.to_dict("list") == {"price": [8500, 12500], "sgen": [0.035, 0.045]}


def test_a_saved_case_is_not_converted_again(load, tmp_path):
    case = load('profiles = "a.csv"', '"Preis [ct/kWh]"', a=METER)
    ieng.save_case(case, tmp_path / "saved")
    assert ieng.load_case(tmp_path / "saved").profiles["Preis [ct/kWh]"].tolist() == [85, 125]


def test_a_history_in_two_units_is_brought_to_one(load):
    history = "time,load_forecast,load_actual\n,MW,kW\n2025-05-05 00:00,2,2100\n"
    toml = 'profiles = "a.csv"\n[uncertainty]\nload_percent = 5\nhistory = "h.csv"'
    case = load(toml, "50", a=METER, h=history)
    assert case.history.iloc[0].tolist() == [2, 2.1]


def test_actuals_are_read_as_profiles_are(load, tmp_path):
    text = "time,load.0.p_mw\n,kW\n2025-05-06 01:00,20\n2025-05-06 02:00,30\n"
    case = load('profiles = { file = "a.csv", stamps = "end" }', "50", a=text)
    (tmp_path / "b.csv").write_text(text.replace("time", "hour ending"))
    for name in ("a.csv", "b.csv"):
        told = []
        outcome = actual_outcome(case, tmp_path / name, told)
        assert outcome.profiles["load.0.p_mw"].tolist() == [0.02, 0.03]
        assert "from kW to MW" in " ".join(told)


def test_init_takes_the_named_column_and_rows(tmp_path):
    rows = [
        f"15.07.2025;{n};{area};1;{n + more}"
        for n in range(1, 25)
        for area, more in (("N", 50), ("S", 0))
    ]
    (tmp_path / "a.csv").write_text("\n".join(["Date;Hour;Area;Price;Spot [ct/kWh]", *rows]))
    (tmp_path / "grid.json").write_text(NET_TEXT)
    files = {"power": tmp_path / "grid.json", "prices": tmp_path / "a.csv"}
    with pytest.raises(InputError, match=r"column 'Area'.*--where"):
        write_new_case(tmp_path / "new", **files)
    only_south = TableFormat(where={"Area": "S"})
    toml = write_new_case(tmp_path / "new", **files, price_column="Spot", price_format=only_south)
    assert ieng.load_case(toml).profiles["import_price"].tolist() == list(range(10, 250, 10))


def test_the_file_that_shortens_the_horizon_is_named(load):
    case = load('profiles = ["a.csv", "b.csv"]', a=METER.replace("Preis [ct/kWh]", "price"),
                b="time,load\n2025-05-05 23:45,1\n2025-05-06 00:00,1\n")  # fmt: skip
    assert "b.csv runs from 2025-05-05 23:45 to 2025-05-06 00:15, which shortens" in notices(case)


def test_a_number_in_quotes_is_a_number_unless_a_column_has_that_name(load):
    text = "time,2024\n2025-05-06 00:00,7\n"
    assert (
        load('profiles = "a.csv"', '"-50.5"', a=text).settings.power.import_price_per_mwh == -50.5
    )
    assert (
        load('profiles = "a.csv"', '"2024"', a=text).settings.power.import_price_per_mwh == "2024"
    )


def test_a_long_horizon_tells_its_size():
    profiles = pd.DataFrame({"load": 1.0}, pd.date_range("2025-01-01", periods=1200, freq="h"))
    case = ieng.Case(NET, profiles=profiles, import_price_per_mwh=50)
    assert "1,200 steps over 50 days" in notices(case)
    assert "--day" not in notices(case.on_day("2025-01-02"))
