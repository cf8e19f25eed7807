"""A Belgian year on the nets of `ieee33-belgian20`, day by day, as Markdown for the manual.

    python validation/year_study.py be_hourly_2019.csv FOLDER [--deterministic] [--days DATE ...]

FOLDER receives the study, and a second run resumes it. The status is 1 if a day failed.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from belgian_year import read_year, year_case
from benchmarks.measuring import table

import ieng
from ieng.cli.common import log_to_terminal

_FIGURES = {
    "surplus": "Surplus, EUR",
    "hydrogen_mwh": "Hydrogen, MWh",
    "curtailment_avoided_mwh": "Curtailment avoided, MWh",
}
_SLOWEST = 3


def markdown(study: ieng.Study, folder: Path) -> Iterator[str]:
    days, prices = study.days, study.case.profiles["import_price"]
    lowest_price = prices.groupby(prices.index.tz_localize(None).normalize()).min()
    groups = {
        "All": days,
        "With a negative price": days[lowest_price[days.index] < 0],
        "Of 23 hours": days[days["hours"] == 23],
        "Of 25 hours": days[days["hours"] == 25],
    }
    yield f"```text\n{study}\n```\n"
    yield from table(
        ("Days", "Count", "Valid", "With a deal", *_FIGURES.values()),
        (_row(name, group) for name, group in groups.items() if len(group)),
    )
    yield from table(
        ("Limit", "Days", "Hours", "Mostly at"),
        ((limit, n, f"{hours:,g}", at) for limit, n, hours, at in study.binding.itertuples()),
    )
    if len(study.failed):
        yield from table(
            ("Day", "Status", "Reason"),
            ((day.date(), status, reason) for day, status, reason in study.failed.itertuples()),
        )
    seconds = _run_times(folder, days.index[days["status"] != "partial"])
    slowest = ", ".join(f"{day} ({s:.0f} s)" for day, s in seconds.nlargest(_SLOWEST).items())
    yield (
        f"The days took {seconds.sum() / 60:.1f} minutes of one worker, {seconds.median():.1f} s "
        f"at the median. The slowest: {slowest}."
    )


def _row(name: str, days: pd.DataFrame) -> tuple[object, ...]:
    totals = days[list(_FIGURES)].sum(min_count=1)
    counts = len(days), (days["status"] == "valid").sum(), days["agreement"].sum()
    return name, *counts, *("" if pd.isna(total) else f"{total:z,.1f}" for total in totals)


def _run_times(folder: Path, days: pd.DatetimeIndex) -> pd.Series:
    files = {day: folder / "days" / day / "day.json" for day in days.strftime("%Y-%m-%d")}
    return pd.Series({day: json.loads(f.read_bytes())["run_time_s"] for day, f in files.items()})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("hourly", type=Path, help="be_hourly_2019.csv")
    parser.add_argument("folder", type=Path, help="new, empty, or an earlier study to resume")
    parser.add_argument("--deterministic", action="store_true", help="take the forecast as exact")
    parser.add_argument("--days", nargs="+", metavar="DATE", help="only these")
    parser.add_argument("--workers", type=int, help="by default one for each core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    options = vars(parser.parse_args())
    hourly, folder = options.pop("hourly"), options.pop("folder")
    try:
        with log_to_terminal():
            study = ieng.study(year_case(read_year(hourly)), folder, **options)
    except ieng.InputError as error:
        parser.error(str(error))
    print(*markdown(study, folder), sep="\n")
    return int(len(study.failed) > 0)


if __name__ == "__main__":
    raise SystemExit(main())
