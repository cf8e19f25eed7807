"""Plan days of a Belgian year on their forecasts, and operate them on what was measured.

    python validation/backtest.py be_hourly_2019.csv FOLDER [--days 60] [--page PAGE]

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
from belgian_year import BelgianYear, read_year, year_case

import ieng
from ieng.case.fitting import MIN_FORECAST_SHARE
from ieng.case.settings import CriterionName, Solver, Uncertainty
from ieng.files.folders import write_atomically
from ieng.model.power.data import PowerData
from ieng.tasks.simulate import operate
from ieng.tasks.simulate.outcomes import SetGauge, actual_outcome
from ieng.tasks.simulate.plans import NO_TRADE, agreed_plan, plan_without_trade
from ieng.tasks.simulate.tables import Tally

Record = dict[str, Any]

_FITTING_DAYS = 28  # the year's first are only fitted on
_HISTORY_DAYS = 60
_CRITERIA: tuple[CriterionName, ...] = ("worst_cost", "sure_gain", "expected_gain")
_FORESIGHT = "perfect foresight"  # the trade is planned on the measurements themselves
_PLANS = (*_CRITERIA, "deterministic", _FORESIGHT)
_TABLES_IN_PAGE = re.compile(r"(?<=<!-- backtest -->\n).*?(?=<!-- /backtest -->)", re.DOTALL)


def spread(days: list[date], count: int) -> list[date]:
    """Evenly over the year, so chosen before anything is known of them."""
    positions = np.linspace(_FITTING_DAYS, len(days) - 1, count).round().astype(int)
    return [days[position] for position in dict.fromkeys(positions)]


def interleaved(days: list[date]) -> list[date]:
    """In an order in which the finished days of a stopped run are spread over the year too."""
    return sorted(days, key=lambda day: f"{days.index(day):09b}"[::-1])


def run_day(whole: ieng.Case, year: BelgianYear, day: date) -> Record:
    """A plan that cannot be made says why, and does not cost the day its other plans."""
    case, started = whole.on_day(day), process_time()
    record: Record = {"day": str(day), "failures": {}, "plans": {}}
    came = actual_outcome(case, year.actual, [])
    results = {}
    for name in _PLANS:
        try:
            results[name], figures = _plan(came if name == _FORESIGHT else case, name)
            record["plans"][name] = figures
        except Exception as error:
            record["failures"][name] = f"{type(error).__name__}: {error}"
    if results:
        _operate(record, case, came, results, whole)
    return record | {"cpu_s": process_time() - started}


def _plan(case: ieng.Case, name: str) -> tuple[ieng.Result, Record]:
    started = process_time()
    criterion = next((each for each in _CRITERIA if each == name), None)
    result = ieng.run(case, deterministic=criterion is None, criterion=criterion)
    if not result.validation.passed:
        raise ieng.NotConvergedError(f"Not valid: {result.validation.violations[0]}")
    figures = {key: result.summary[key] for key in ("agreement", "worst_case_proven")}
    return result, figures | {"cpu_s": process_time() - started}


def _operate(
    record: Record,
    case: ieng.Case,
    came: ieng.Case,
    results: dict[str, ieng.Result],
    whole: ieng.Case,
) -> None:
    """As `ieng.simulate` does, but all plans at once, since they share each step's models."""
    plans = {name: agreed_plan(result) for name, result in results.items()}
    plans[NO_TRADE] = plan_without_trade(next(iter(results.values())))
    forecast = PowerData.of(case)
    ledger = Tally(plans, SetGauge(forecast.uncertainty), forecast.cost_scale)
    basis = PowerData.of(came)
    operate(forecast, basis, plans, {"actual": basis.forecast()}, ledger)
    simulation = ledger.close(case, next(iter(results.values())), None, [])
    for name, run in simulation.costs.loc["actual"].to_dict("index").items():
        record["plans"][name] = record["plans"].get(name, {}) | run
    record["within_set"] = not simulation.summary["outcomes_outside_set"]
    record["hours"] = {
        group: _hours(steps, whole.profiles[group], case.times[0].date())
        for group, steps in simulation.outcomes.loc["actual"].groupby("group", sort=False)
    }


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


def tables(records: list[Record]) -> str:
    """Markdown. Plans are compared on the days on which all have a cost."""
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
    return (
        f"There are {len(records)} days from {records[0]['day']} to {records[-1]['day']}. On "
        f"{sum(record.get('within_set', False) for record in records)} of them every hour lay "
        "within the set."
    )


def _comparison(runs: pd.DataFrame) -> str:
    runs = runs.dropna(subset=["power_cost", "gas_cost"])
    complete = runs[runs.groupby("day")["plan"].transform("size") == len(_PLANS) + 1]
    if complete.empty:
        return ""
    by_plan = {plan: days.set_index("day") for plan, days in complete.groupby("plan", sort=False)}
    costs, columns = ["power_cost", "gas_cost"], {}
    gains = {plan: by_plan[NO_TRADE][costs] - by_plan[plan][costs] for plan in _PLANS}
    most = gains[_FORESIGHT].sum(axis="columns").mean()
    for plan, gain in gains.items():
        days, joint, own = by_plan[plan], gain.sum(axis="columns"), gain["power_cost"]
        columns[f"`{plan}`" if plan in _CRITERIA else plan] = {
            "mean gain of both, EUR": f"{joint.mean():z.2f}",
            "as a share of foresight's, %": f"{100 * joint.mean() / most:z.0f}",
            "power operator's share of it, %": f"{100 * own.mean() / joint.mean():z.1f}",
            "days on which it loses": (own < -0.01).sum(),
            "its lowest gain, EUR": f"{own.min():z.2f}",
            "days with a deal": int(days["agreement"].sum()),
            "days above the promised cost": days["above_promise"].sum(),
            "days that break a limit": (days["violations"] > 0).sum(),
            "days with a proven worst case": (
                int(days["worst_case_proven"].sum()) if plan in _CRITERIA else ""
            ),
            "mean CPU time to plan, s": f"{days['cpu_s'].mean():.1f}",
        }
    return _markdown(pd.DataFrame(columns), f"{len(by_plan[NO_TRADE])} days with every plan")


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
    file, settings = folder / f"{day}.json", whole.settings.model_dump_json()
    if not file.exists():
        write_atomically(file, json.dumps(run_day(whole, year, day) | {"settings": settings}))
    record = json.loads(file.read_text(encoding="utf-8"))
    if record.get("settings") != settings:
        raise ieng.InputError(f"{file} was made with other settings. Name a new folder.")
    print(f"{day}: {record['cpu_s']:.0f} s", *record["failures"].values(), file=sys.stderr)
    return record


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("hourly", type=Path, help="be_hourly_2019.csv")
    parser.add_argument("folder", type=Path, help="where the finished days are kept")
    parser.add_argument("--days", type=int, default=60)
    parser.add_argument("--coverage-percent", type=float, default=90.0)
    parser.add_argument("--time-limit-s", type=float, default=600.0, help="of each robust search")
    parser.add_argument("--formulation", choices=("auto", "cones", "reduced"), default="auto")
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
        solver = Solver(formulation=arguments.formulation)
        whole.settings = whole.settings.model_copy(update={"solver": solver})
        if len(whole.days()) <= _FITTING_DAYS:
            raise ieng.InputError(f"{arguments.hourly} needs more than {_FITTING_DAYS} days.")
        days = spread(whole.days(), arguments.days)
        records = {day: _record(arguments.folder, whole, year, day) for day in interleaved(days)}
        text = tables([records[day] for day in days])
    except ieng.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    print(text)
    if arguments.page:
        page = arguments.page.read_text(encoding="utf-8")
        write_atomically(arguments.page, _TABLES_IN_PAGE.sub(lambda _: text, page))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
