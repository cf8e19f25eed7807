"""Time and memory to read profiles, against the size of the file and against bare pandas.

python validation/benchmark_reading.py [--elements 200] [--excel] [FILE ...]

Each generated file must read back bit for bit. "peak/file" is the most memory that Python and
NumPy hold at once, over the size of the file; "vs pandas" is the time over that of `read_csv`,
which leaves the times as text.
"""

import argparse
import logging
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ieng.files.profiles import combine_profiles
from ieng.files.tables.read import read_time_table

_STEPS_PER_DAY = 96
_COLUMNS = f"{'file':<34}    rows     MB  CPU s  s/100 MB  peak/file  vs pandas"


def read_profiles(path: Path) -> pd.DataFrame:
    """All that a case does with a profile file."""
    return combine_profiles({path.name: read_time_table(path)}, needed=())


def quarter_hours(days: int, elements: int, decimals: int = 5) -> pd.DataFrame:
    times = pd.date_range(
        "2025-01-01", periods=days * _STEPS_PER_DAY, freq="15min", tz="Europe/Berlin", name="time"
    )
    values = np.random.default_rng(0).uniform(0, 2, (len(times), elements)).round(decimals)
    return pd.DataFrame(values, times, [f"load.{index}.p_mw" for index in range(elements)])


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def report(
    path: Path, expected: pd.DataFrame | None = None, bare: Callable[[], object] | None = None
) -> None:
    """Print one row. Memory is traced in a second reading, since tracing slows it down."""
    seconds = cpu_seconds(partial(read_profiles, path))
    tracemalloc.start()
    frame = read_profiles(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if expected is not None:
        np.testing.assert_array_equal(frame.to_numpy(), expected.to_numpy())
        np.testing.assert_array_equal(frame.index.asi8, expected.index.asi8)
    size = path.stat().st_size
    ratio = f"{seconds / cpu_seconds(bare):.1f}" if bare else "-"
    print(
        f"{path.name[:33]:<34}{len(frame):>8}{size / 1e6:>7.1f}{seconds:>7.2f}"
        f"{seconds / size * 1e8:>10.1f}{peak_bytes / size:>11.1f}{ratio:>11}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="further files to read")
    parser.add_argument("--elements", type=int, default=200)
    parser.add_argument("--excel", action="store_true", help="also a workbook (slow to write)")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print(_COLUMNS)
    with tempfile.TemporaryDirectory() as folder:
        frame = quarter_hours(365, arguments.elements, decimals=17)
        path = Path(folder, "365-days-17-digits.csv")
        frame.to_csv(path)
        report(path, frame, partial(pd.read_csv, path))
        for days in (91, 182, 365):
            frame = quarter_hours(days, arguments.elements)
            path = Path(folder, f"{days}-days.csv")
            frame.to_csv(path)
            report(path, frame, partial(pd.read_csv, path))
        path = Path(folder, "365-days-german-local-time.csv")
        frame.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
        report(path, frame, partial(pd.read_csv, path, sep=";", decimal=","))
        if arguments.excel:
            path = Path(folder, "365-days.xlsx")
            frame.tz_localize(None).to_excel(path)
            report(path, frame)
    for path in arguments.files:
        report(path)


if __name__ == "__main__":
    main()
