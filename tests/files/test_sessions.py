"""The sessions in a charging operator's export."""

import pandas as pd
import pytest

import ieng
from tests.devices.site import power_net

EXPECTED = [
    ("2025-05-13 01:00", "2025-05-13 06:30", 0.0405),
    ("2025-05-13 22:00", "2025-05-14 02:00", 0.012),
]
CLEAN = "start,end,e_mwh\n2025-05-13T01:00,2025-05-13T06:30,0.0405\n"
CLEAN += "2025-05-13T22:00,2025-05-14T02:00,0.012\n"


def loaded(folder, text, entry='"sessions.csv"', encoding="utf-8"):
    times = pd.date_range("2025-05-13", periods=24, freq="h", tz="Europe/Berlin")
    ieng.save_case(ieng.Case(power_net(), None, pd.DataFrame({"import_price": 1.0}, times)), folder)
    if isinstance(text, str):
        (folder / "sessions.csv").write_text(text, encoding)
    else:
        text.to_excel(folder / "sessions.xlsx", index=False)
    with (folder / "case.toml").open("a") as file:
        file.write(
            f'[[power.flexible_load]]\nname = "d"\nbus = 1\nmax_p_mw = 1\nsessions = {entry}\n'
        )
    return ieng.load_case(folder)


def sessions_of(case):
    def local(time):
        time = pd.Timestamp(time)
        return f"{time.tz_convert(case.times.tz) if time.tz else time:%Y-%m-%d %H:%M}"

    return [
        (local(e.start), local(e.end), e.e_mwh)
        for e in case.settings.power.flexible_load[0].sessions
    ]


@pytest.mark.parametrize(
    ("text", "entry"),
    [
        (CLEAN, '"sessions.csv"'),
        (
            "Ladevorgänge Mai\n\nID;Beginn;Ende;Energie [kWh];Kosten\n"
            "7;13.05.2025 01:00;13.05.2025 06:30;40,5;9,1\n"
            "8;13.05.2025 09:00;;0;0\n9;13.05.2025 22:00;14.05.2025 02:00;12;3\n",
            '"sessions.csv"',
        ),
        (
            "connectionTime,disconnectTime,doneChargingTime,kWhDelivered\n"
            "2025-05-12T23:00Z,2025-05-13T04:30Z,2025-05-13T01:00Z,40.5\n"
            "2025-05-13T20:00Z,2025-05-14T00:00Z,,12\n",
            '"sessions.csv"',
        ),
        (
            "UTCTransactionStart,UTCTransactionStop,TotalEnergy\n"
            "2025-05-12 23:00:00,2025-05-13 04:30:00,40.5\n"
            "2025-05-13 20:00:00,2025-05-14 00:00:00,12\n",
            '{ file = "sessions.csv", units = { TotalEnergy = "kWh" } }',
        ),
        (
            "Start Date,Start Time,End Date,End Time,Energy (Wh),Site\n"
            "5/13/2025,1:00 AM,5/13/2025,6:30 AM,40500,North\n"
            "5/13/2025,2:00,5/13/2025,3:00,1,South\n"
            "5/13/2025,10:00 PM,5/14/2025,2:00 AM,12000,North\n",
            '{ file = "sessions.csv", where = { Site = "North" } }',
        ),
        (
            CLEAN.replace("start,end,e_mwh", "a,b,c"),
            '{ file = "sessions.csv", columns = { start = "a", end = "b", e_mwh = "c" }, '
            'units = { e_mwh = "MWh" } }',
        ),
        (
            pd.DataFrame(EXPECTED, columns=["Arrival", "Departure", "MWh"]).astype(
                {"Arrival": "M8[ns]", "Departure": "M8[ns]"}
            ),
            '"sessions.xlsx"',
        ),
    ],
    ids=["own", "german", "offsets", "utc header", "dates apart", "named", "workbook"],
)
def test_each_export_gives_the_same_sessions_and_is_saved_whole(tmp_path, text, entry):
    case = loaded(tmp_path / "case", text, entry)
    assert sessions_of(case) == EXPECTED
    ieng.save_case(case, tmp_path / "again")
    assert ieng.load_case(tmp_path / "again").settings == case.settings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2025-05-13T06:30", "", "line 2: the end of this session is blank"),
        ("2025-05-13T01:00", "", "line 2: the start of this session is blank"),
        (
            "2025-05-13T22:00",
            "soon",
            "line 3: the start of this session is blank or cannot be read",
        ),
        ("2025-05-14T02:00", "2025-05-13T02:00", "line 3.*does not end after its start"),
        ("0.012", "", "line 3: the energy of this session is blank"),
        ("0.012", "-0.012", "line 3.*e_mwh"),
        ("0.012", "lots", "line 3.*not a number"),
        ("0.012", "12", "cannot meet its session 2"),
        ("e_mwh", "Energy", "states no unit"),
        ("end", "other", "no column for the end"),
    ],
)
def test_a_flaw_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(ieng.InputError, match=message):
        loaded(tmp_path, CLEAN.replace(old, new))
