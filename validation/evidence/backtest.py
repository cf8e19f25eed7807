"""Plan days of a Belgian year on their forecasts, and operate them on what was measured.

    python validation/backtest.py be_hourly_2019.csv FOLDER [--days 36] [--page PAGE]

Each day's bands are fitted on the days before it. FOLDER keeps a record of each finished day, so a
run that was stopped goes on where it was. The tables are printed, and with --page they also take
the place of those in the manual.
"""

import argparse
import json
import logging
import re
import sys
from datetime import date
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

import ieng
from evidence.belgian_year import BelgianYear, read_year, year_case
from ieng.case.fitting import MIN_FORECAST_SHARE
from ieng.case.settings import Uncertainty
from ieng.files.folders import write_atomically

Record = dict[str, Any]

_FITTING_DAYS = 28  # the year's first are only fitted on
_HISTORY_DAYS = 60
_PLANS = {"plan": "robust", "deterministic": "deterministic", "no_trade": "no trade"}
_TABLES_IN_PAGE = re.compile(r"(?<=<!-- backtest -->\n).*?(?=<!-- /backtest -->)", re.DOTALL)


def spread(days: list[date], count: int) -> list[date]:
    """Evenly over the year, so chosen before anything is known of them."""
    positions = np.linspace(_FITTING_DAYS, len(days) - 1, count).round().astype(int)
    return [days[position] for position in dict.fromkeys(positions)]


def run_day(whole: ieng.Case, year: BelgianYear, day: date) -> Record:
    """A day with no robust plan says why, and is operated with the deterministic one."""
    record: Record = {"day": str(day), "failures": {}, "plans": {}}
    started = process_time()
    for kind in ("robust", "deterministic"):
        try:
            case = whole.on_day(day)
            result = ieng.run(case, deterministic=kind == "deterministic")
            if not result.validation.passed:
                raise ieng.NotConvergedError(f"Not valid: {result.validation.violations[0]}")
            record |= _figures(ieng.simulate(case, result, year.actual), kind, whole, day)
            record["failures"] |= _missing_comparison(record)
            break
        except Exception as error:  # one bad day must not cost the others
            record["failures"][kind] = f"{type(error).__name__}: {error}"
    return record | {"cpu_s": process_time() - started}


def _figures(simulation: "ieng.Simulation", kind: str, whole: ieng.Case, day: date) -> Record:
    summary, names = simulation.summary, _PLANS | {"plan": kind}
    plans = {}
    for key, run in simulation.costs.loc["actual"].to_dict("index").items():
        broken = simulation.violations[simulation.violations["plan"] == key]
        excess = (broken["value"] - broken["limit"]).abs().groupby(broken["quantity"]).max()
        promised = summary["plans"][key]["promised_cost"]["power"]
        plans[names[key]] = run | {"promised_power_cost": promised, "excess": excess.to_dict()}
    figures: Record = {"plans": plans, "notices": summary["notices"]}
    if kind == "robust":
        figures["proven"] = summary["worst_case_proven"]
    figures["within_set"] = not summary["outcomes_outside_set"]
    figures["hours"] = {
        group: _hours(steps, whole.profiles[group], day)
        for group, steps in simulation.outcomes.loc["actual"].groupby("group", sort=False)
    }
    return figures


def _hours(steps: pd.DataFrame, forecast: pd.Series, day: date) -> dict[str, float]:
    """Over the hours of the kind that bands are fitted on: those with a forecast of some size."""
    today = forecast[forecast.index.date == day]
    earlier = forecast[today.index[0] - pd.Timedelta(days=_HISTORY_DAYS) : today.index[0]]
    steps = steps[today.to_numpy() > MIN_FORECAST_SHARE * earlier.iloc[:-1].max()]
    return {
        "count": len(steps),
        "within": int(steps["within_band"].sum()),
        "down": float((1 - steps["low_mw"] / steps["forecast_mw"]).sum()),
        "up": float((steps["high_mw"] / steps["forecast_mw"] - 1).sum()),
    }


def _missing_comparison(record: Record) -> dict[str, str]:
    return {} if "deterministic" in record["plans"] else {"deterministic": record["notices"][-1]}


def tables(records: list[Record]) -> str:
    """Markdown. Plans are compared on the days on which all three have a cost."""
    runs = pd.DataFrame(
        {"day": record["day"], "plan": plan, **run}
        for record in records
        for plan, run in record["plans"].items()
    )
    parts = [_count(records)]
    if len(runs):
        parts += [_comparison(runs), _coverage(records)]
    failures = [
        f"- {record['day']}, {kind}: {' '.join(reason.split())[:300]}"
        for record in records
        for kind, reason in record["failures"].items()
    ]
    return "\n\n".join(filter(None, [*parts, "\n".join(failures)])) + "\n"


def _count(records: list[Record]) -> str:
    robust = [record for record in records if "robust" in record["plans"]]
    return (
        f"Of {len(records)} days from {records[0]['day']} to {records[-1]['day']}, {len(robust)} "
        f"have a robust plan, and {sum(record['proven'] for record in robust)} of those a proven "
        f"worst case. On {sum(record.get('within_set', False) for record in records)} days every "
        "hour lay within the set."
    )


def _comparison(runs: pd.DataFrame) -> str:
    runs = runs.dropna(subset=["power_cost", "gas_cost"])
    complete = runs[runs.groupby("day")["plan"].transform("size") == len(_PLANS)]
    if complete.empty:
        return ""
    by_plan = {plan: days.set_index("day") for plan, days in complete.groupby("plan", sort=False)}
    costs = ["power_cost", "gas_cost"]
    columns = {}
    for plan, days in by_plan.items():
        gain = by_plan["no trade"][costs] - days[costs]
        joint = gain.sum(axis="columns")
        over = days["power_cost"] - days["promised_power_cost"]
        columns[plan] = {
            "power operator's mean cost, EUR": f"{days['power_cost'].mean():,.2f}",
            "gas operator's mean cost, EUR": f"{days['gas_cost'].mean():,.2f}",
            "mean gain of both, EUR": f"{joint.mean():z.2f}",
            "lowest gain of both, EUR": f"{joint.min():z.2f}",
            "power operator's mean gain, EUR": f"{gain['power_cost'].mean():z.2f}",
            "days on which it loses by the deal": (gain["power_cost"] < -0.01).sum(),
            "its mean cost less the promise, EUR": f"{over.mean():z.2f}",
            "days above the promise": days["above_promise"].sum(),
            "days that break a limit": (days["violations"] > 0).sum(),
            "hours that break a limit": days["violated_steps"].sum(),
            **_largest_excesses(days["excess"], complete["excess"]),
        }
    return _markdown(pd.DataFrame(columns), f"{len(by_plan['robust'])} days with all three plans")


def _largest_excesses(own: pd.Series, every: pd.Series) -> dict[str, str]:
    quantities = sorted({quantity for excess in every for quantity in excess})
    return {
        f"furthest beyond the limit of `{quantity}`": (
            f"{max(excess.get(quantity, 0.0) for excess in own):.3g}"
        )
        for quantity in quantities
    }


def _coverage(records: list[Record]) -> str:
    hours = pd.DataFrame(
        {"group": group, **counts}
        for record in records
        for group, counts in record.get("hours", {}).items()
    )
    columns = {
        group: {
            "mean band, %": f"-{100 * total.down / total['count']:.1f} to "
            f"+{100 * total.up / total['count']:.1f}",
            "hours": int(total["count"]),
            "within the band, %": f"{100 * total.within / total['count']:.1f}",
        }
        for group, total in hours.groupby("group", sort=False).sum().iterrows()
        if total["count"]
    }
    return _markdown(pd.DataFrame(columns), "coverage achieved")


def _markdown(table: pd.DataFrame, title: str) -> str:
    rows = [(title, *table.columns), *table.itertuples()]
    lines = [f"| {' | '.join(map(str, row))} |" for row in rows]
    return "\n".join([lines[0], "|---|" + "--:|" * len(table.columns), *lines[1:]])


def _record(folder: Path, whole: ieng.Case, year: BelgianYear, day: date) -> Record:
    assert whole.settings.uncertainty is not None
    file, bands = folder / f"{day}.json", whole.settings.uncertainty.model_dump()
    if not file.exists():
        write_atomically(file, json.dumps(run_day(whole, year, day) | {"bands": bands}, indent=1))
    record = json.loads(file.read_text(encoding="utf-8"))
    if record.get("bands") != bands:
        raise ieng.InputError(f"{file} was made with other settings. Name a new folder.")
    print(f"{day}: {record['cpu_s']:.0f} s", *record["failures"].values(), file=sys.stderr)
    return record


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("hourly", type=Path, help="be_hourly_2019.csv")
    parser.add_argument("folder", type=Path, help="where the finished days are kept")
    parser.add_argument("--days", type=int, default=36)
    parser.add_argument("--coverage-percent", type=float, default=90.0)
    parser.add_argument("--time-limit-s", type=float, default=120.0, help="of each robust search")
    parser.add_argument("--page", type=Path, help="the manual's page, to update")
    arguments = parser.parse_args()
    if (
        min(arguments.days, arguments.time_limit_s) <= 0
        or not 0 < arguments.coverage_percent <= 100
    ):
        parser.error("--days and --time-limit-s must be above 0, and the coverage at most 100 too")
    if arguments.page and not (
        arguments.page.is_file() and _TABLES_IN_PAGE.search(arguments.page.read_text("utf-8"))
    ):
        parser.error(f"{arguments.page} has no place between <!-- backtest --> marks")
    return arguments


def main() -> int:
    arguments = _arguments()
    logging.getLogger("ieng").setLevel(logging.ERROR)
    bands = Uncertainty(
        coverage_percent=arguments.coverage_percent,
        history_days=_HISTORY_DAYS,
        time_limit_s=arguments.time_limit_s,
    )
    try:
        year = read_year(arguments.hourly)
        whole = year_case(year, bands)
        if len(whole.days()) <= _FITTING_DAYS:
            raise ieng.InputError(f"{arguments.hourly} needs more than {_FITTING_DAYS} days.")
        days = spread(whole.days(), arguments.days)
        text = tables([_record(arguments.folder, whole, year, day) for day in days])
    except ieng.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    print(text)
    if arguments.page:
        page = arguments.page.read_text(encoding="utf-8")
        write_atomically(arguments.page, _TABLES_IN_PAGE.sub(lambda _: text, page))
    return 0
