"""Input that would fill the memory or never end is refused at once, within 3 GB."""

import os
import subprocess
import sys

import pandapower as pp
import pandas as pd
import pytest

from ieng.files.raw import INDEX
from tests.power_nets import feeder

resource = pytest.importorskip("resource")
MOST_BYTES, MOST_CPU_S = 3 * 10**9, 120


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_CPU_S, MOST_CPU_S))


class Files:
    def __init__(self):
        self.net, self.keys, self.tables, self.options = feeder(), "", "", []
        self.steps(48)

    def steps(self, count, freq="h", **columns):
        times = pd.date_range("2025-04-15", periods=count, freq=freq, name="time")
        table = pd.DataFrame({"import_price": 50.0, "load": 1.0} | columns, times)
        self.lines = table.to_csv().splitlines()

    def run(self, folder):
        pp.to_json(self.net, str(folder / "power.json"))
        (folder / "profiles.csv").write_text("\n".join(self.lines))
        toml = f'profiles = "profiles.csv"\n{self.keys}\n[power]\nnetwork = "power.json"\n'
        toml += 'import_price_per_mwh = "import_price"\n'
        (folder / "case.toml").write_text(toml + self.tables)
        return subprocess.run(
            [sys.executable, "-m", "ieng", "run", folder, "--out", folder / "out", *self.options],
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            preexec_fn=capped,
            capture_output=True,
            text=True,
        )


def with_bus(files, index):
    pp.create_bus(files.net, 20.0, index=index)
    pp.create_line_from_parameters(files.net, 1, index, 1.0, 0.2, 0.12, 0.0, 0.4)


def asset_number_as_index(files):
    with_bus(files, 2_000_000_000)
    return "table bus is too large"


def stray_cell(files):
    files.steps(35_040, "15min")
    files.lines[5] += "," * 16_381 + "x"
    return "Delete the stray cells"


def mistyped_day(files):
    files.options = ["--day", "3025-04-15"]
    return "3025"


def mistyped_year_in_a_row(files):
    files.lines[-1] = files.lines[-1].replace("2025", "2125")
    return "2125"


def year_beyond_the_calendar(files):
    files.lines[-1] = files.lines[-1].replace("2025", "3025")
    return "3025"


def filler_tap_range(files):
    files.net.ext_grid["bus"] = high = pp.create_bus(files.net, 110.0)
    pp.create_transformer(files.net, high, 0, "25 MVA 110/20 kV")
    files.net.trafo[["tap_min", "tap_max", "tap_step_percent"]] = [-99_999, 99_999, 1e-4]
    files.tables = "[[power.tap_changer]]\ntrafo = 0"
    return "199,999 positions, and the limit is 201"


def short_step(files):
    loads = pp.create_loads(files.net, [1] * 2000, 0.001)
    files.steps(730, "D", **{f"load.{index}.p_mw": 0.001 for index in loads})
    files.keys = "step_minutes = 1"
    return "the limit is 200,000,000"


def key_of_many_dots(files):
    files.keys = ".".join("a" * 100_000) + " = 1"
    return "case.toml"


def number_of_many_digits(files):
    files.tables = "max_export_mw = " + "9" * 5000
    return "case.toml"


def long_name(files):
    files.keys = f'currency = "{"E" * 5000}"'
    return "5,000 characters, and the limit is 500"


SLOW = (
    *(mistyped_day, mistyped_year_in_a_row, year_beyond_the_calendar, short_step),
    *(key_of_many_dots, number_of_many_digits, long_name),
)


@pytest.mark.parametrize(
    "spoil",
    [
        *(asset_number_as_index, stray_cell, filler_tap_range),
        *(pytest.param(each, marks=pytest.mark.slow) for each in SLOW),
    ],
)
def test_it_is_refused_with_its_cause(spoil, tmp_path):
    files = Files()
    cause = spoil(files)
    done = files.run(tmp_path)
    assert done.returncode == 2 and cause in done.stderr, done.stderr[-2000:]
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_the_highest_index_that_is_allowed_runs(tmp_path):
    files = Files()
    with_bus(files, INDEX.most)
    done = files.run(tmp_path)
    assert done.returncode == 0, done.stderr[-2000:]
