"""Schedules come through the reader of profiles, and the case settles what it can."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from ieng.case.case import Case
from ieng.case.schedule_files import read_schedule
from ieng.errors import InputError
from tests.power_nets import feeder


def case_at(times):
    net = feeder()
    pp.create_sgen(net, 2, 1.0)
    return Case(net, None, pd.DataFrame({"load": 1.0}, times), import_price_per_mwh=50)


@pytest.mark.parametrize(
    ("start", "zone", "spelling"),
    [
        ("2025-04-03", None, "%d/%m/%Y %H:%M"),
        ("2025-04-03", None, "%m/%d/%Y %H:%M"),
        ("2025-10-26", "Europe/Brussels", "%d.%m.%Y %H:%M"),
    ],
)
def test_the_case_settles_dates_and_the_repeated_hour(tmp_path, start, zone, spelling):
    times = pd.date_range(start, periods=20, freq="15min", tz=zone)
    frame = pd.DataFrame({"SGEN.0.P_MW": np.arange(20) / 32, "remark": "fine"}, times)
    frame.to_csv(tmp_path / "schedule.csv", sep=";", decimal=",", date_format=spelling)
    schedule = read_schedule(case_at(times), tmp_path)
    assert schedule["sgen.0.p_mw"].tolist() == frame["SGEN.0.P_MW"].tolist()


@pytest.mark.parametrize(
    ("p_mw", "q_mvar", "message"),
    [
        ("0.5", "auto", "line 2: 'auto' in column 'sgen.0.q_mvar' is not a number"),
        ("1,234", "0", "'1,234' is ambiguous, since its mark"),
    ],
)
def test_a_doubtful_cell_is_not_replaced_by_a_default(tmp_path, p_mw, q_mvar, message):
    times = pd.date_range("2025-04-03", periods=2, freq="h")
    frame = pd.DataFrame({"sgen.0.p_mw": p_mw, "sgen.0.q_mvar": q_mvar}, times)
    frame.to_csv(tmp_path / "plan.csv", sep=";")
    with pytest.raises(InputError, match=rf"plan\.csv.*{message}"):
        read_schedule(case_at(times), tmp_path / "plan.csv")


@pytest.mark.parametrize(
    ("title", "unit", "p_mw", "notice"),
    [
        ("", ",kW", 0.25, "is converted from kW to MW"),
        ("# values in kW\n", "", 0.25, "is converted from kW to MW"),
    ],
)
def test_a_unit_that_contradicts_the_name_is_never_passed_over(
    tmp_path, caplog, title, unit, p_mw, notice
):
    times = pd.date_range("2025-04-03", periods=2, freq="h")
    rows = "".join(f"{time},250{unit}\n" for time in times)
    (tmp_path / "schedule.csv").write_text(f"{title}time,sgen.0.p_mw{',Unit' * bool(unit)}\n{rows}")
    assert read_schedule(case_at(times), tmp_path)["sgen.0.p_mw"].tolist() == [p_mw] * 2
    assert caplog.text.count(notice) == 1
