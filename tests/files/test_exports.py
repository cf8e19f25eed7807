"""The layouts of real publishers, with invented values, and the keys that settle doubts."""

import io
from dataclasses import replace
from datetime import date, datetime, time

import openpyxl
import pandas as pd
import pytest

from ieng.errors import InputError
from ieng.files import raw as limits
from ieng.files.profiles import combine_profiles, pick_columns
from ieng.files.tables.read import read_time_table
from ieng.files.tables.table_format import TableFormat
from ieng.files.tables.units import KG_PER_S, MVAR, MW, PRICE, in_units

HOURS = range(24)
BERLIN = "Europe/Berlin"


def rows(spelling, counts=HOURS):
    """Row h has the value h + 0.5, and n is h + 1."""
    return "".join(spelling.format(h=h, n=h + 1, v=h + 0.5, w=f"{h},5") + "\n" for h in counts)


def across(spelling, counts=HOURS):
    return rows(spelling, counts).replace("\n", "")


def column(path, header, target=None, day=None, **keys):
    table = pick_columns(read_time_table(path, TableFormat(**keys)), {"x": header}, "file")
    table = in_units(table, {"x": target} if target else {}, "file")
    return combine_profiles({"file": table}, day=day)["x"]


OMIE_TITLE = (
    "OMIE - Mercado de electricidad;Fecha Emisión :14/07/2025 - 13:10;;15/07/2025;Precio;\n\n"
)
EPEX_HOURS = ",".join(f"Hour {n}" for n in (1, 2, "3A", "3B", *range(4, 25)))
EXPORTS = {
    "OMIE across": (
        OMIE_TITLE + across(";{n}") + ";\nPrecio español (EUR/MWh)" + across(";{w}")
        + ";\nEnergía (MWh)" + across(";9,1") + ";\n;;;\n",
        "Precio", "2025-07-15T00:00+02:00",
    ),
    "OMIE down": (
        OMIE_TITLE + "Fecha;Periodo;Precio (EUR/MWh);\n" + rows("15/07/2025;{n};{w};"),
        "Precio", "2025-07-15T00:00+02:00",
    ),
    "OMIE without header": (
        "MARGINALPDBC;\n" + rows("2025;07;15;{n};3.5;{v};") + "*\n",
        "Spain", "2025-07-15T00:00+02:00",
    ),
    "EPEX": (
        f"# Prices - EPEX SPOT\nDelivery day,{EPEX_HOURS},Baseload\n15/07/2025"
        + across(",{v}", range(3)) + "," + across(",{v}", range(3, 24)) + ",12\n",
        "value", "2025-07-15T00:00",
    ),
    "GME": ("Data;Ora;PUN\n" + rows("20250715;{n};{w}"), "PUN", "2025-07-15T00:00"),
    "Nord Pool, old": (
        "Elspot in EUR/MWh;;\n;Hours;SE3\n" + rows("15-07-2025;{h:02}\xa0-\xa0{n:02};{w}"),
        "SE3", "2025-07-15T00:00",
    ),
    "Nord Pool": (
        "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)\n"
        + rows("15.07.2025 {h:02}:00:00;15.07.2025 {n:02}:00:00;{v}"),
        "SE3", "2025-07-15T00:00+02:00",
    ),
    "Elexon": (
        "PublishTime,SettlementDate,SettlementPeriod,StartTime,Price\n"
        + rows("2025-07-14T{h:02}:30:00Z,2025-07-15,{n},2025-07-15T{h:02}:00:00Z,{v}"),
        "Price", "2025-07-15T00:00+00:00",
    ),
    "Energinet": (
        "HourUTC;HourDK;SpotPriceEUR\n" + rows("2025-07-15 {h:02}:00;2025-07-15 02:00;{w}"),
        "Spot", "2025-07-15T00:00+00:00",
    ),
    "netztransparenz": (
        "Datum;von;Zeitzone von;bis;Zeitzone bis;Preis\n"
        + rows("15.07.2025;{h:02}:00;UTC;{n:02}:00;UTC;{w}"),
        "Preis", "2025-07-15T00:00+00:00",
    ),
    "PVGIS": (
        "Latitude:\t50.5\n\ntime,P,Int\n" + rows("20230711:{h:02}10,{v},0.0") + "\nP: power (W)\n",
        "P", "2023-07-11T00:00+00:00",
    ),
    "Renewables.ninja": (
        "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW\n"
        "time,electricity\n" + rows("2023-07-11 {h:02}:00,{v}"),
        "electricity", "2023-07-11T00:00+00:00",
    ),
    "Open-Meteo": (
        "latitude,longitude,utc_offset_seconds,timezone\n52.5,13.4,7200,Europe/Berlin\n\n"
        "time,wind_speed (m/s)\n" + rows("2025-01-15T{h:02}:00,{v}"),
        "wind_speed", "2025-01-15T00:00+02:00",
    ),
    "DWD": (
        "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor\n" + rows("    44;20250715{h:02};  3; {v};eor"),
        "TT_TU", "2025-07-15T00:00+00:00",
    ),
    "Spanish meter": (
        "CUPS;Fecha;Hora;Consumo;Metodo\n" + rows("ES01;15/07/2025;{n};{w};R"),
        "Consumo", "2025-07-15T00:00",
    ),
    "day numbers": ("Date,Time,x\n" + rows("45853,{n:02}:00,{v}"), "x", "2025-07-15T00:00"),
    "hours as 1300": ("Date,Time,x\n" + rows("2025-07-15,{h}00,{v}"), "x", "2025-07-15T00:00"),
    "hours as 13.00": ("Tag;Zeit;x\n" + rows("15.07.2025;{h}.00;{w}"), "x", "2025-07-15T00:00"),
    "hours as 13-14": ("time,x\n" + rows("2025-07-15 {h:02}-{n:02},{v}"), "x", "2025-07-15T00:00"),
    "a record above the header": (
        "PRM;Date de debut;Unite\n123;15/07/2025;W\nHorodate;x\n" + rows("2025-07-15 {h}:00;{w}"),
        "x", "2025-07-15T00:00",
    ),
    "hours stop short": ("Zeit;x\n" + rows("15.07.2025 {h:02}:59;{w}"), "x", "2025-07-15T00:00"),
    "ends in a comment": (
        "Values are stamped at the end of each hour\ntime,x\n" + rows("2025-07-15 {n:02}:00,{v}"),
        "x", "2025-07-15T00:00",
    ),
    "zone in a footnote": (
        "time,x\n" + rows("2025-07-15 {h:02}:00,{v}") + "All times are UTC+1\n",
        "x", "2025-07-15T00:00+01:00",
    ),
    "zone of another time": (
        "Created 2025-07-14 12:00 UTC\nUpdated (UTC): today\ntime,x\n"
        + rows("2025-07-15 {h:02}:00,{v}"),
        "x", "2025-07-15T00:00",
    ),
    "date in the first row only": (
        "Date,Hour,x\n2025-07-15" + rows(",{h},{v}"), "x", "2025-07-15T00:00",
    ),
    "elements named by numbers": (
        "time" + across(",{n}") + "\n" + rows("2025-07-15 {h:02}:00" + ",{v}" * 24),
        "7", "2025-07-15T00:00",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_as_downloaded(write, name):
    text, header, start = EXPORTS[name]
    found = column(write(text), header)
    assert found.tolist() == [hour + 0.5 for hour in HOURS]
    assert found.index[0].isoformat(timespec="minutes") == start


def test_a_workbook_with_a_row_for_each_day(write):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Meter", "Date", *(time(hour) for hour in HOURS), "Sum"])
    for day in (1, 2):
        book.active.append(["A", datetime(2025, 7, day), *(100 * day + h for h in HOURS), 0])
    book.save(stream)
    found = column(write(stream.getvalue(), "a.xlsx"), "value")
    assert found.tolist() == [*range(100, 124), *range(200, 224)]


@pytest.mark.parametrize(
    "labels",
    [
        [*range(1, 26)], [1, 2, 3, 3, *range(4, 25)], [1, 2, "3A", "3B", *range(4, 25)],
        [1, 2, 3, 25, *range(4, 25)], [0, 1, 2, *range(2, 24)],
    ],
)  # fmt: skip
def test_ways_to_number_a_day_of_25_hours(write, labels):
    path = write("Date,Hour,x\n" + "".join(f"2025-10-26,{n},{x}\n" for x, n in enumerate(labels)))
    assert column(path, "x", timezone=BERLIN).tolist() == list(range(25))


def test_a_clock_change_with_a_step_missing_spoils_its_own_day(write):
    text = "Date,Hour,x\n" + rows("2025-03-29,{n},{v}") + rows("2025-03-30,{n},{v}", range(22))
    assert len(column(write(text), "x", day=date(2025, 3, 29), timezone=BERLIN)) == 24
    with pytest.raises(InputError, match="'Hour' has 22 steps on 2025-03-30"):
        column(write(text), "x", day=date(2025, 3, 30), timezone=BERLIN)


def test_a_blank_first_period_is_a_gap_and_not_a_shorter_day(write):
    with pytest.raises(InputError, match="no value in column 'x' for the step at 2025-07-15 00:00"):
        column(write("Date,Hour,x\n" + rows("2025-07-15,{n},{v}").replace(",0.5", ",")), "x")


def test_periods_may_become_quarter_hours(write):
    text = "Date,Period,x\n" + rows("2025-09-30,{n},1") + rows("2025-10-01,{n},{v}", range(96))
    assert column(write(text), "x").tolist() == [1] * 96 + [step + 0.5 for step in range(96)]


def test_winter_time_all_year_is_told_from_the_local_clock(write):
    found = column(write("Zeit (MEZ),x\n" + rows("2025-03-30 {h:02}:00,{v}")), "x")
    assert found.index[-1].isoformat() == "2025-03-30T23:00:00+01:00"


QUARTERS = pd.date_range("2025-07-15 00:15", periods=96, freq="15min")
DOUBTS = {
    "'Zeit' run from .* stamps": (
        "Zeit,x\n" + "".join(f"{time},0.5\n" for time in QUARTERS), {"stamps": "end"}, "00:00",
    ),
    "'Hour' has neither 0 nor 24.*stamps": (
        "Date,Hour,x\n" + rows("2025-07-15,{n},{v}", range(8)), {"stamps": "start"}, "01:00",
    ),
    "column 'local_time'.*time_column": (
        "time,local_time,x\n" + rows("2025-07-15 0{h}:00,2025-07-15 0{n}:00,{v}", range(8)),
        {"time_column": ("local_time",)}, "01:00",
    ),
    "column 'Sequence'.*where = { Sequence = ": (
        "time,Sequence,x\n"
        + rows("2025-07-15 {h:02}:00,Sequence Sequence 2,9")
        + rows("2025-07-15 {h:02}:00,Sequence Sequence 1,{v}"),
        {"where": {"Sequence": "Sequence 1"}}, "00:00",
    ),
    "column 'Meter'.*where": (
        "time,Meter,x\n" + rows("2025-07-15 {h:02}:00,11,9\n2025-07-15 {h:02}:00,12,{v}"),
        {"where": {"Meter": 12}}, "00:00",
    ),
    r"column 'No'.*time_column = \[": (
        "Date,No,x\n" + rows("2025-07-15,{n},{v}"), {"time_column": ("Date", "No")}, "00:00",
    ),
    "two zones.*timezone": (
        "# UTC\n# Europe/Berlin\ntime,x\n" + rows("2025-07-15 {h:02}:00,{v}"),
        {"timezone": "UTC"}, "00:00",
    ),
    "no column of times.*time_column": (
        "x,epoch\n" + "".join(f"{h + 0.5},{1752537600 + 3600 * h}\n" for h in HOURS),
        {"time_column": ("epoch",)}, "00:00",
    ),
}  # fmt: skip


@pytest.mark.parametrize("message", DOUBTS)
def test_a_doubt_names_the_column_and_the_key_that_settles_it(write, message):
    text, keys, start = DOUBTS[message]
    with pytest.raises(InputError, match=message):
        column(write(text), "x")
    found = column(write(text), "x", **keys)
    assert (found.iloc[0], f"{found.index[0]:%d %H:%M}") == (0.5, f"15 {start}")


def test_a_second_series_on_one_day_is_named_on_that_day(write):
    first = rows("2025-07-15 {h:02}:00,1,{v}") + rows("2025-07-16 {h:02}:00,1,{v}")
    path = write("time,Auction,x\n" + first + rows("2025-07-16 {h:02}:00,2,0.25"))
    assert len(column(path, "x", day=date(2025, 7, 15))) == 24
    with pytest.raises(InputError, match="differ in the column 'Auction'"):
        column(path, "x", day=date(2025, 7, 16))


@pytest.mark.parametrize(
    ("header", "target", "value"),
    [
        *((f"x {unit}", PRICE, 80) for unit in ("[ct/kWh]", "(p/kWh)", "øre/kWh", "Cent je kWh")),
        *((header, PRICE, 8000) for header in ("x €/kWh", "x_eur_kwh", "x per kWh", "x_per_kwh")),
        *((header, PRICE, 8) for header in ("x_eur_mwh", "x [£/MWh]", "x (EUR)", "x_mwh")),
        *((header, MW, 0.008) for header in ("x_kw", "x 30 MW [kW]", "x (kWh/h)")),
        *((header, MW, 8) for header in ("x 30 kW", "x W", "x (W/m²)", "x (kWp)", "x [MW]")),
        ("xPriceCtKwh", PRICE, 80), ("xPowerKW", MW, 0.008), ("x.Plant (kW).p_mw", MW, 8),
        ("x (W)", MW, 8e-6), ("x [kWh]", MW, 0.032), ("x [MWh]", MW, 32),
        ("x [kvarh]", MVAR, 0.032), ("x [t/h]", KG_PER_S, 8 / 3.6),
    ],
)  # fmt: skip
def test_units_are_converted_with_a_notice(write, caplog, header, target, value):
    path = write(f"time,{header}\n2025-07-15 00:00,8\n2025-07-15 00:15,8\n")
    assert column(path, "x", target).tolist() == pytest.approx([value] * 2)
    assert ("is converted from" in caplog.text) == (value != 8)


@pytest.mark.parametrize(
    ("header", "target", "message"),
    [
        ("x [p/therm]", PRICE, "cannot convert to per MWh"), ("x [kVA]", MW, "cannot convert"),
        ("x [m³/h]", KG_PER_S, "cannot convert"), ("x Zählerstand [kWh]", MW, "running total"),
    ],
)  # fmt: skip
def test_units_that_cannot_be_converted_are_refused(write, header, target, message):
    with pytest.raises(InputError, match=f"{message}.*units"):
        column(write(f"time,{header}\n2025-07-15 00:00,8\n"), "x", target)


def test_of_the_units_in_a_title_each_column_takes_its_own_kind(write):
    table = "\ntime,x\n2025-07-15 00:00,8\n"
    path = write("Prices in ct/kWh and demand in kW" + table)
    assert [column(path, "x", target).iloc[0] for target in (PRICE, MW)] == [80, 0.008]
    with pytest.raises(InputError, match=r"several units.*Set units"):
        column(write("Wind in MW and demand in kW" + table), "x", MW)


def test_one_row_too_many_is_refused_before_any_is_read(write, monkeypatch):
    monkeypatch.setattr(limits, "STEPS", replace(limits.STEPS, most=24))
    text = "time,x\n" + rows("2025-07-15 {h:02}:00,{v}")
    assert len(read_time_table(write(text))) == 24
    with pytest.raises(InputError, match="too large"):
        read_time_table(write(text + "2025-07-16 00:00,1"))


def test_a_stray_cell_is_named_and_a_formatted_one_does_no_harm(write):
    book = openpyxl.Workbook()
    book.active.append(["time", "x"])
    book.active.append([datetime(2025, 7, 15, 1), 2])
    book.active["C1048576"].number_format = "0.0"
    book.save(path := write("", "a.xlsx"))
    assert read_time_table(path)["x"].tolist() == [2]
    book.active["C1048576"] = "note"
    book.save(path)
    with pytest.raises(InputError, match="3,145,728 cells up to its furthest one"):
        read_time_table(path)
