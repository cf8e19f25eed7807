"""Days that begin at another hour, have other lengths, or are counted in their own ways."""

import pandapower as pp
import pandas as pd
import pytest

import ieng
from ieng.cli.app import main
from tests.devices.site import power_net


@pytest.fixture
def read(tmp_path):
    pp.to_json(power_net(), str(tmp_path / "net.json"))

    def read(lines, day, top="", entry="", header="x"):
        (tmp_path / "x.csv").write_text("\n".join(lines), encoding="utf-8")
        (tmp_path / "case.toml").write_text(
            f'{top}\n[[profiles]]\nfile = "x.csv"\ncolumns.price = "{header}"\n{entry}\n'
            '[power]\nnetwork = "net.json"\nimport_price_per_mwh = "price"'
        )
        return ieng.load_case(tmp_path, day=day).profiles["price"].tolist()

    return read


DAYS = range(13, 19)
BERLIN = 'timezone = "Europe/Berlin"'


def test_a_day_of_a_file_with_a_row_for_each_day_has_all_its_hours(read):
    rows = [f"2025-10-{day},{day}" for day in range(24, 29)]
    assert read(["Date,x", *rows], "2025-10-25") == [25] * 24
    assert read(["Date,x", *rows], "2025-10-26", BERLIN) == [26] * 25


@pytest.mark.parametrize(
    "lines",
    [
        ["Gastag (05:00 bis 05:00),x", *(f"2025-01-{day},{day}" for day in DAYS)],
        [
            "Day,To,From,x",
            *(f"2025-01-{d},2025-01-{d + 1} 05:00,2025-01-{d} 05:00,{d}" for d in DAYS),
        ],
    ],
)
def test_a_gas_day_begins_at_its_own_hour(read, lines):
    assert read(lines, "2025-01-15") == [14] * 5 + [15] * 19


@pytest.mark.parametrize("form", ["{}", "{}:00"])
@pytest.mark.parametrize("ends", [[*range(1, 25), 0], [1, 2, 3, *range(3, 24), 0]])
def test_an_hour_0_closes_the_long_day(read, ends, form):
    rows = [f"2024-10-27,{form.format(end)},{step}" for step, end in enumerate(ends)]
    assert read(["Date,Hour ending,x", *rows], "2024-10-27", BERLIN) == list(range(25))


def test_the_parts_of_an_hour_are_counted_within_it(read):
    rows = [f"04/15/2024,{step // 4 + 1},{step % 4 + 1},{step}" for step in range(96)]
    assert read(["Date,Hour,Interval,x", *rows], "2024-04-15") == list(range(96))


@pytest.mark.parametrize("order", [1, -1])
def test_the_day_is_the_local_one_whichever_column_comes_first(read, order):
    hours = pd.date_range("2024-06-14", periods=72, freq="h", tz="America/Chicago")
    rows = [(f"{each.tz_convert('UTC'):%F %R}", f"{each:%F %R}", each.hour) for each in hours]
    lines = [",".join([*row[:2][::order], str(row[2])]) for row in [("UTC", "Local", "x"), *rows]]
    assert read(lines, "2024-06-15") == list(range(24))


@pytest.mark.parametrize(
    ("issued", "day"), [("02/04/2024", "2024-04-03"), ("03/03/2024", "2024-03-04")]
)
def test_a_date_in_the_title_settles_the_order_of_day_and_month(read, issued, day):
    rows = [f"03/04/2024 {hour}:00,{hour}" for hour in range(24)]
    assert read([f"Issued {issued}", "time,x", *rows], day) == list(range(24))


def test_radiation_and_odd_minutes_need_stamps_and_a_drift_is_no_gap(read):
    hours = pd.date_range("2024-12-07", periods=72, freq="h")
    rows = [f"{each:%F %R},{each.hour},1" for each in hours]
    lines = ["time,Global radiation,x", *rows]
    assert read(lines, "2024-12-08") == [1] * 24
    with pytest.raises(ieng.InputError, match="stamps"):
        read(lines, "2024-12-08", header="Global")
    assert read(lines, "2024-12-08", entry='stamps = "end"', header="Global") == [*range(1, 24), 0]
    late = [
        "time,x",
        *(f"{each + pd.Timedelta(minutes=7 + at // 36):%F %R},2" for at, each in enumerate(hours)),
    ]
    with pytest.raises(ieng.InputError, match="stamps"):
        read(late, "2024-12-08")
    assert read(late, "2024-12-08", entry='stamps = "end"') == pytest.approx([2] * 24)


def test_only_a_gap_of_one_hour_is_put_down_to_the_clocks(read):
    rows = [f"{day:%F},1" for day in pd.bdate_range("2025-03-17", "2025-04-11")]
    with pytest.raises(ieng.InputError, match="no row") as refusal:
        read(["Date,x", *rows], "2025-03-30")
    assert "clocks" not in str(refusal.value)


def test_numbered_rows_need_step_minutes(read):
    lines = ["step,x", "0,5", "1,6", "2,7"]
    assert read(lines, None, "step_minutes = 15") == [5, 6, 7]
    with pytest.raises(ieng.InputError, match="step_minutes"):
        read(lines, None)


def test_init_takes_the_column_that_counts_the_steps(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pp.to_json(power_net(), "net.json")
    rows = [f"2024/04/15,{slot},{slot + 0.5}" for slot in range(1, 49)]
    (tmp_path / "x.csv").write_text("\n".join(["Day,Code,Price", *rows]))
    words = ["init", "new", "--power", "net.json", "--prices", "x.csv"]
    for more, status in (([], 2), (["--time-column", "Day", "--time-column", "Code"], 0)):
        with pytest.raises(SystemExit) as end:
            main(words + more)
        assert end.value.code == status
        assert ("--time-column" in capsys.readouterr().err) == bool(status)
    assert ieng.load_case("new").profiles["import_price"].tolist() == [n + 1.5 for n in range(48)]


def test_a_planned_element_without_a_bus_is_left_out_unless_it_is_in_service():
    net = power_net()
    pp.create_load(net, 1, 5.0, in_service=False)
    net.load["bus"] = [1, None]
    result = ieng.run(ieng.Case(net, import_price_per_mwh=1.0))
    assert result.summary["cost"]["power"] == pytest.approx(2, abs=1e-3)
    net.load["in_service"] = True
    with pytest.raises(ieng.InputError, match="load 1"):
        ieng.run(ieng.Case(net, import_price_per_mwh=1.0))
