"""However a table was saved, it reads as the clean one or gets a message that names the cause."""

import gzip
import io
import zipfile
from dataclasses import replace
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ieng.errors import InputError
from ieng.files import raw as limits
from ieng.files.profiles import require_complete
from ieng.files.tables.numbers import to_number
from ieng.files.tables.read import read_time_table, write_csv
from ieng.files.tables.table_format import TableFormat

TIMES = pd.date_range("2025-04-15 11:00", periods=3, freq="h", name="time")
CLEAN = pd.DataFrame({"load": [0.5, 0.625, 1.0], "Süd": [1234.5, -12.25, 80.0]}, TIMES)
TEXT = CLEAN.to_csv(lineterminator="\n", date_format="%Y-%m-%d %H:%M")
HEADER, BODY = TEXT.split("\n", 1)


def assert_clean(table):
    pd.testing.assert_frame_equal(table, CLEAN, check_freq=False, check_exact=True)


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


ROWS = [["time", *CLEAN], *([time.to_pydatetime(), *row] for time, row in CLEAN.iterrows())]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(write, caplog, encoding):
    assert_clean(read_time_table(write(TEXT, encoding=encoding)))
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


def test_another_code_page_is_settled_by_the_setting(write):
    path = write(TEXT.replace("Süd", "Łódź"), encoding="cp1250")
    assert list(read_time_table(path, TableFormat(encoding="cp1250"))) == ["load", "Łódź"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(("separator", "decimal"), [",.", ",,", ";.", ";,", "\t.", "\t,", "|."])
def test_separators_decimal_marks_and_line_ends(write, separator, decimal, line_end):
    text = CLEAN.to_csv(sep=separator, decimal=decimal, lineterminator=line_end)
    assert_clean(read_time_table(write(text)))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M", "%Y%m%d%H%M", "%d.%m.%Y %H:%M", "%d.%m.%y %H:%M"),
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M", "%a, %d %B %Y %H:%M"),
        *("%B %d, %Y %I:%M %p", "%d.%m.%Y %H:%M Uhr", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59"),
    ],
)
def test_date_spellings(write, spelling):
    assert_clean(read_time_table(write(CLEAN.to_csv(date_format=spelling))))


@pytest.mark.parametrize(
    "text",
    [
        f"Forecast of 14.04.2025\nMade by,planning\n\n{TEXT}",
        f"\n\n{HEADER}\n\n" + BODY.replace("\n", "\n,,\n"),
        f"{HEADER}\n,p.u.,EUR/MWh\n{BODY}",
        f"{HEADER}\n# provisional\n{BODY}Source: our own model\n",
        "sep=;\n" + TEXT.replace(",", ";"),
        TEXT.replace(",", " , "),
        TEXT.replace("\n", ",,\n"),
        "\n".join([HEADER, *reversed(BODY.splitlines())]),
        CLEAN.reset_index()[["load", "time", "Süd"]].to_csv(index=False),
        TEXT.replace("time", "date,hour").replace(" ", ","),
        TEXT.replace("1234.5", '"1,234.50"').replace("-12", "\u221212").replace("0.625", "62.5%"),
        CLEAN.set_axis(45762 + np.arange(11, 14) / 24).to_csv(index_label="time"),
    ],
)
def test_titles_units_notes_and_other_layouts(write, text):
    assert_clean(read_time_table(write(text)))


def test_the_column_of_starts_is_taken_although_the_ends_come_first(write):
    frame = CLEAN.reset_index(names="from")
    frame.insert(0, "to", TIMES + pd.Timedelta(hours=1))
    assert_clean(read_time_table(write(frame.to_csv(index=False))))


@pytest.mark.parametrize(
    ("text", "decimal", "number"),
    [
        *(("1.234,5", ",", 1234.5), ("1 234,5", ",", 1234.5), ("1'234.5", ".", 1234.5)),
        *(("(12.5)", ".", -12.5), ("12,5-", ",", -12.5), ("1,5E-3", ",", 0.0015)),
        *(("€ 80", ".", 80), ("12,34", ".", np.nan), ("1_000", ".", np.nan), ("inf", ".", np.nan)),
    ],
)
def test_number_spellings(text, decimal, number):
    np.testing.assert_equal(to_number(text, decimal), number)


def test_a_date_that_reads_both_ways_needs_the_setting(write):
    path = write("time,load\n03/04/2025 00:00,1\n03/04/2025 01:00,2\n")
    with pytest.raises(InputError, match=r"'03/04/2025 00:00' is ambiguous.*day_first = true"):
        read_time_table(path)
    assert read_time_table(path, TableFormat(day_first=True)).index[0].month == 4
    assert read_time_table(path, TableFormat(day_first=False)).index[0].month == 3


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_a_passing_midnight_settles_the_order_of_day_and_month(write, spelling):
    times = pd.date_range("2025-04-03 22:00", periods=4, freq="h")
    table = read_time_table(write(pd.DataFrame({"load": 1}, times).to_csv(date_format=spelling)))
    assert table.index.equals(times)


def test_a_number_that_reads_both_ways_needs_the_setting_or_another_cell(write):
    text = "time;load\n2025-04-15 00:00;1,234\n2025-04-15 01:00;2\n"
    with pytest.raises(InputError, match=r'line 2: .1,234. is ambiguous.*decimal = "\.".* 1234,'):
        read_time_table(write(text))
    assert read_time_table(write(text), TableFormat(decimal=",")).iat[0, 0] == 1.234
    assert read_time_table(write(text), TableFormat(decimal=".")).iat[0, 0] == 1234
    assert read_time_table(write(text.replace(";2", ";2,5"))).iat[0, 0] == 1.234
    assert read_time_table(write(text.replace(";2", ";2.5"))).iat[0, 0] == 1234


def test_a_workbook_is_searched_for_its_table(write):
    titled = [["Forecast"], ["Made on", datetime(2025, 4, 1)], [], *ROWS]
    assert_clean(read_time_table(write(workbook(Notes=[["Read me"]], Data=titled), "a.xlsx")))


def test_several_sheets_with_times_need_the_setting(write):
    path = write(workbook(Old=ROWS[:2], New=ROWS), "a.xlsx")
    with pytest.raises(InputError, match=r"several sheets: Old, New\. Choose one with sheet ="):
        read_time_table(path)
    with pytest.raises(InputError, match=r"no sheet 'Newer'\. Its sheets are: Old, New"):
        read_time_table(path, TableFormat(sheet="Newer"))
    assert_clean(read_time_table(path, TableFormat(sheet="new")))


def zipped(name, content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return stream.getvalue()


BAD_FILES = {
    "is empty": "\ufeff\r\n",
    "only one line": HEADER,
    "has no header": BODY,
    "no column of times": "hour,load\n0,1\n1,2\n",
    "line 5: '2025-04-' is not a time": TEXT + "2025-04-",
    "line 2: '2025-04-31 11:00' is not a time": TEXT.replace("15 11", "31 11"),
    "quotation mark is never closed": TEXT + '2025-04-15 14:00,"1',
    "two columns named 'load'": TEXT.replace("Süd", "load"),
    "HTML, XML or JSON": "<!DOCTYPE html>\n<html>Please log in</html>",
    "Git LFS pointer": "version https://git-lfs.github.com/spec/v1\n",
    "compressed archive": gzip.compress(TEXT.encode()),
    "zip archive, not a workbook": zipped("prices.csv", TEXT),
    "damaged or truncated workbook": workbook(Data=ROWS)[:2000],
    "cannot be opened as a workbook": b"\xd0\xcf\x11\xe0" + b"\x01" * 600,
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_file_is_named_with_its_fault(write, message):
    with pytest.raises(InputError, match=rf"file\.csv.*({message})"):
        read_time_table(write(BAD_FILES[message]))


def test_a_mistyped_name_gets_a_suggestion(write):
    with pytest.raises(InputError, match=r"does not exist\. Did you mean prices\.csv"):
        read_time_table(write(TEXT, "prices.csv").with_name("price.csv"))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", "line 3: '#DIV/0!' in column 'load' is not a number"),
        ("inf", "line 3: 'inf' in column 'load' is not a number"),
        ("n/e", "no value in column 'load' for the step at 2025-04-15 12:00"),
        ("0,625", "line 3, has more cells than the header"),
    ],
)
def test_a_bad_cell_is_told_only_to_those_who_need_it(write, cell, message):
    table = read_time_table(write(TEXT.replace("0.625", cell)))
    assert table["load"].isna().tolist() == [False, True, False]
    require_complete(table.iloc[:1], ["load"], "file")
    with pytest.raises(InputError, match=message):
        require_complete(table, ["load"], "file")


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("FILE_BYTES", 1000, "the limit is"), ("STEPS", 50, "too large"),
     ("CELLS", 150, "too large")],
)  # fmt: skip
def test_limits_on_a_text_file(write, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, replace(getattr(limits, limit), most=value))
    assert_clean(read_time_table(write(TEXT)))
    with pytest.raises(InputError, match=message):
        read_time_table(write(TEXT + 100 * BODY))


def test_a_workbook_is_measured_before_it_is_unpacked(write, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", replace(limits.FILE_BYTES, most=100_000))
    with pytest.raises(InputError, match="once unpacked"):
        read_time_table(write(zipped("xl/sharedStrings.xml", " " * 200_000)))


def test_names_that_look_like_formulas_stay_text_and_read_back(tmp_path):
    frame = CLEAN.set_axis(["=1+1", "<script>"], axis=1)
    write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().startswith("time,'=1+1,<script>\n")
    assert list(read_time_table(tmp_path / "out.csv")) == list(frame)


def test_the_fast_parser_is_exact_for_the_short_numbers_that_it_gets(write):
    rng = np.random.default_rng(0)
    cells = [f"{rng.uniform(1, 9):.{rng.integers(14)}f}e{rng.integers(-7, 8)}" for _ in range(2000)]
    frame = pd.DataFrame(np.reshape(cells, (100, 20)), pd.date_range("2025-01-01", periods=100))
    table = read_time_table(write(frame.add_prefix("load ").to_csv()))
    assert table.to_numpy().ravel().tolist() == list(map(float, cells))


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    values=st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=30),
    start=st.sampled_from(["2025-03-30", "2025-10-26", "2024-02-29"]),
    zone=st.sampled_from([None, "UTC", "Europe/Brussels", "Asia/Kolkata"]),
    step=st.sampled_from(["30s", "15min", "h"]),
)
def test_what_is_written_reads_back_to_the_last_bit(tmp_path_factory, values, start, zone, step):
    frame = pd.DataFrame({"a": values}, pd.date_range(start, None, len(values), step, zone))
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    write_csv(frame, path)
    table = read_time_table(path)
    assert table["a"].tolist() == values
    assert [time.isoformat() for time in table.index] == [time.isoformat() for time in frame.index]


def test_utf_16_without_its_mark_is_read_once_the_encoding_is_stated(write):
    path = write(TEXT, encoding="utf-16-le")
    with pytest.raises(InputError, match="encoding"):
        read_time_table(path)
    assert_clean(read_time_table(path, TableFormat(encoding="utf-16-le")))
