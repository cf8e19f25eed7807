"""Exports as downloaded, clock changes, several resolutions and gaps."""

from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ieng.errors import InputError
from ieng.files.profiles import combine_profiles, pick_columns
from ieng.files.tables.read import read_time_table
from ieng.files.tables.table_format import TableFormat

SPRING, AUTUMN, APRIL = date(2025, 3, 30), date(2025, 10, 26), date(2025, 4, 15)
HOUR = pd.Timedelta(hours=1)
DOTTED = "%d.%m.%Y %H:%M"


def around(day, step="h"):
    """The day with one on either side, as clocks in Brussels show them."""
    start, end = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-1, 2))
    return pd.date_range(start, end, freq=step, tz="Europe/Brussels", inclusive="left")


def counting(name, start, periods, step="h", zone=None):
    times = pd.date_range(start, periods=periods, freq=step, tz=zone)
    return pd.DataFrame({name: np.arange(periods, dtype=float)}, times)


def entsoe(path, day):
    """Ranges as text, a header wider than the rows, and a blank row for the skipped hour."""
    lines = ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|BE"']
    for count, time in enumerate(around(day).tz_localize(None)):
        if (time.date(), time.hour) == (SPRING, 3):
            lines.append(f'"{time - HOUR:{DOTTED}} - {time:{DOTTED}}","",""')
        lines.append(f'"{time:{DOTTED}} - {time + HOUR:{DOTTED}}","{count}.25","EUR"')
    path.write_text("\n".join(lines))
    return "Day-ahead", "h"


def smard(path, day):
    """A byte-order mark, semicolons, decimal commas, local time, and a dash for no value."""
    lines = ["Datum von;Datum bis;Belgien [€/MWh] Original;DE/AT/LU [€/MWh] Original"]
    for count, time in enumerate(around(day).tz_localize(None)):
        lines.append(f"{time:{DOTTED}};{time + HOUR:{DOTTED}};{count},25;-")
    path.write_text("\r\n".join(lines), encoding="utf-8-sig")
    return "belgien", "h"


def elia(path, day):
    """A workbook with title rows, quarter-hours as text, and a column of words."""
    book = openpyxl.Workbook()
    book.active.append(["Wind forecast", None, datetime(2025, 11, 1)])
    book.active.append([])
    book.active.append(["DateTime", "Measured [MW]", "Active bids"])
    for count, time in enumerate(around(day, "15min")):
        book.active.append([f"{time:%d/%m/%Y %H:%M}", count + 0.25, "no"])
    book.save(path)
    return "Measured", "15min"


@pytest.mark.parametrize(("day", "hours"), [(SPRING, 23), (APRIL, 24), (AUTUMN, 25)])
@pytest.mark.parametrize("export", [entsoe, smard, elia])
def test_an_export_gives_every_step_of_the_day_in_order(tmp_path, export, day, hours):
    header, step = export(tmp_path / "export", day)
    table = pick_columns(read_time_table(tmp_path / "export"), {"x": header}, "export")
    found = combine_profiles({"export": table}, day=day)
    times = around(day, step)
    rows = np.flatnonzero(times.date == day)
    assert len(found) * pd.Timedelta(times.freq) == hours * HOUR
    assert found["x"].tolist() == (rows + 0.25).tolist()
    assert found.index.tz_localize(None).equals(times[rows].tz_localize(None))
    assert hours == 24 or (found.index == times[rows]).all()


def test_an_empty_column_matters_only_if_it_is_needed(tmp_path):
    smard(tmp_path / "smard.csv", APRIL)
    tables = {"smard.csv": read_time_table(tmp_path / "smard.csv")}
    filled, empty = tables["smard.csv"]
    assert len(combine_profiles(tables, needed=[filled])) == 72
    with pytest.raises(InputError, match=r"no value in column 'DE/AT/LU.*72 steps in all"):
        combine_profiles(tables, needed=[empty])


def test_a_header_must_be_picked_without_doubt():
    table = counting("Denmark 1", APRIL, 2).assign(**{"Denmark 2": 0.0})
    with pytest.raises(InputError, match=r"several columns.*'Denmark 1', 'Denmark 2'"):
        pick_columns(table, {"price": "denmark"}, "file")
    with pytest.raises(InputError, match="no column 'Norway'"):
        pick_columns(table, {"price": "Norway"}, "file")


def test_coarser_values_are_held_and_finer_ones_averaged():
    tables = {"a": counting("price", APRIL, 2), "b": counting("load", APRIL, 8, "15min")}
    finest = combine_profiles(tables)
    assert finest.to_dict("list") == {"price": [0] * 4 + [1] * 4, "load": list(range(8))}
    hourly = combine_profiles(tables, step_minutes=60)
    assert hourly.to_dict("list") == {"price": [0, 1], "load": [1.5, 5.5]}


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.sampled_from([5, 10, 15, 60]), st.sampled_from([4, 15, 20, 30, 120]), st.integers(0, 99))
def test_resampling_equals_the_mean_over_minutes(given_minutes, step_minutes, seed):
    table = counting("x", APRIL, 240 // given_minutes, f"{given_minutes}min")
    table["x"] = np.random.default_rng(seed).normal(size=len(table))
    expected = table["x"].to_numpy().repeat(given_minutes).reshape(-1, step_minutes).mean(axis=1)
    found = combine_profiles({"file": table}, step_minutes=step_minutes)
    np.testing.assert_allclose(found["x"], expected, atol=1e-12)


def test_a_change_from_hours_to_quarter_hours_is_not_a_gap():
    table = pd.concat([counting("x", "2025-09-30", 24), counting("x", "2025-10-01", 96, "15min")])
    assert len(combine_profiles({"file": table}, day=date(2025, 9, 30))) == 24
    assert combine_profiles({"file": table})["x"].tolist() == [*np.arange(96) // 4, *range(96)]


def test_a_daily_value_covers_a_day_of_25_hours():
    daily = counting("gas_price", "2025-10-25", 3, "D", "Europe/Brussels")
    hourly = pd.DataFrame({"load": 1.0}, around(AUTUMN))
    found = combine_profiles({"a": daily, "b": hourly}, day=AUTUMN)
    assert found["gas_price"].tolist() == [1] * 25


def test_files_in_different_zones_meet_at_the_same_instant():
    utc = counting("a", "2025-04-14", 72, zone="UTC")
    local = counting("b", "2025-04-14", 72, zone="Europe/Brussels")
    found = combine_profiles({"utc": utc, "local": local}, day=APRIL)
    assert found.iloc[0].to_dict() == {"a": 22, "b": 24}
    with pytest.raises(InputError, match=r"utc gives its times in UTC, but local.*set timezone"):
        combine_profiles({"utc": utc, "local": local.tz_localize(None)})


def test_a_clock_change_outside_europe_needs_the_zone(write):
    frame = counting("x", "2025-11-02", 25, zone="America/New_York")
    path = write(frame.tz_localize(None).to_csv(index_label="time"))
    with pytest.raises(InputError, match=r"01:00 more than once.*set timezone"):
        combine_profiles({"file": read_time_table(path)})
    table = read_time_table(path, TableFormat(timezone="America/New_York"))
    assert combine_profiles({"file": table})["x"].tolist() == list(range(25))


@pytest.mark.parametrize("step_minutes", [None, 5, 60])
def test_a_gap_spoils_its_own_day_at_any_step_length(step_minutes):
    table = counting("load", APRIL, 192, "15min").drop(pd.Timestamp("2025-04-15 07:00"))
    with pytest.raises(InputError, match=r"no row for the step at 2025-04-15 07:00.*never filled"):
        combine_profiles({"file": table}, day=APRIL, step_minutes=step_minutes)
    other = combine_profiles({"file": table}, day=date(2025, 4, 16), step_minutes=step_minutes)
    assert other["load"].mean() == 143.5


@pytest.mark.parametrize(
    ("other", "options", "message"),
    [
        (counting("load", APRIL, 24), {}, "Both a and b have a column 'load'"),
        (counting("x", "2024-04-15", 24), {}, "no time in common: a runs from 2025"),
        (counting("x", APRIL, 24), {"day": AUTUMN}, "do not cover 2025-10-26"),
        (counting("x", APRIL, 20), {"day": APRIL}, "b has no row for the step at .* 20:00"),
        (counting("x", APRIL, 24), {"step_minutes": 50}, "no whole number of steps"),
    ],
)
def test_files_that_do_not_fit_together(other, options, message):
    with pytest.raises(InputError, match=message):
        combine_profiles({"a": counting("load", APRIL, 24), "b": other}, **options)
