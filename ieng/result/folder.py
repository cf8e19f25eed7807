"""Result format 1: a result as a folder, and back."""

import csv
import logging
import os
from dataclasses import fields
from pathlib import Path, PurePosixPath
from typing import Any, cast

import numpy as np
import pandapower as pp
import pandas as pd

from ieng.case.case import Case
from ieng.case.folder import load_case, save_case
from ieng.errors import InputError
from ieng.files.folders import (
    SUMMARY,
    checksum,
    read_json,
    recover_folder,
    replacing_folder,
    write_atomically,
    write_json,
)
from ieng.files.networks.from_json import vet
from ieng.files.tables.layout import unguarded
from ieng.files.tables.read import write_csv
from ieng.messages import named
from ieng.result.data import ResultData, Scenario, Summary
from ieng.result.migration import as_it_ran, bill_of_totals, complete
from ieng.result.page import render
from ieng.result.report import run_page
from ieng.result.summary import FORMAT
from ieng.result.workbook import workbook_bytes
from ieng.steps import time_of
from ieng.verdict import Entry, Validation, Violation

logger = logging.getLogger(__name__)

_QUICK_ROWS = 20_000  # a longer sheet takes seconds to write, and state.csv has its numbers

CHECKSUMS = "checksums.json"
_ACCOUNTS = ("exactness", "exactness_by_element", "changes")
_AS_TEXT = dict.fromkeys(("cause", "limit"), unguarded)


def save_result(result: ResultData, folder: str | os.PathLike[str]) -> None:
    with replacing_folder(Path(folder), is_result) as draft:
        write_result(result, draft)


def write_result(result: ResultData, folder: Path) -> None:
    """Fill an empty folder."""
    write_data(result, folder)
    write_atomically(folder / "report.html", render(run_page(result)))
    (folder / "results.xlsx").write_bytes(workbook_bytes(result, _QUICK_ROWS))


def write_data(result: ResultData, folder: Path) -> None:
    """All that `load_result` reads. The report and the workbook can be made again from it."""
    tables = {"schedule": result.schedule, "prices": result.prices, "state": result.state}
    if not result.marginal.empty:
        tables["marginal"] = result.marginal
    tables |= {f"history/{name}": table for name, table in result.history.items()}
    parts = {f"scenarios/{name}": scenario for name, scenario in result.scenarios.items()}
    for path, scenario in (parts | {"standalone": result.standalone}).items():
        tables |= {f"{path}/{name}": table for name, table in vars(scenario).items()}
    for path, table in tables.items():
        write_csv(table, folder / f"{path}.csv")
    write_csv(result.bill.set_index(["operator", "item"]), folder / "bill.csv")
    for name in _ACCOUNTS:
        if len((account := getattr(result, name)).columns):
            write_csv(account.set_index(account.columns[0]), folder / f"{name}.csv")
    save_case(_readable_again(result.case), folder / "case")
    verdict = {
        "violations": [_as_record(each) for each in result.validation.violations],
        "binding": [_as_record(each) for each in result.validation.binding],
        "cost": result.validation.cost,
        "ledger": [vars(each) for each in result.validation.ledger],
        "not_checked": result.validation.not_checked,
    }
    write_json(verdict, folder / "validation.json")
    write_json(result.summary, folder / SUMMARY)
    write_checksums(folder)


def read_result(folder: str | os.PathLike[str]) -> ResultData:
    path = Path(folder)
    try:
        recover_folder(path)
        if not any((path / name).is_file() for name in (SUMMARY, CHECKSUMS)):
            raise InputError(f"{path} is not a result. Name a folder that `ieng run` wrote.")
        _require_known_format(path)
        return _read_files(path, checked_files(path))
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} is not a whole result: {error}. Restore it or run the case again. "
            "`ieng validate` judges a schedule that you have edited."
        ) from error


def _require_known_format(path: Path) -> None:
    number = read_json(path / SUMMARY).get("format", FORMAT)
    if isinstance(number, int) and number > FORMAT:
        raise InputError(
            f"{path} is in result format {number}, and this ieng reads format {FORMAT}. "
            "Upgrade ieng."
        )


def _read_files(path: Path, files: list[str]) -> ResultData:
    summary, verdict = read_json(path / SUMMARY), read_json(path / "validation.json")
    case = as_it_ran(load_case(path / "case"), summary, path / "case")
    complete(summary, verdict)
    violations, binding = (
        tuple(_from_record(each, case) for each in verdict[kind])
        for kind in ("violations", "binding")
    )
    ledger = tuple(
        Entry(**each | {"amount": _or_nan(each["amount"])}) for each in verdict["ledger"]
    )
    state = _read_steps(path / "state.csv", case)
    histories = [file for file in map(PurePosixPath, files) if file.match("history/*.csv")]
    marginal = pd.DataFrame(index=case.times)
    if "marginal.csv" in files:
        marginal = _read_steps(path / "marginal.csv", case)
    bill = bill_of_totals(summary)
    if "bill.csv" in files:
        bill = pd.read_csv(path / "bill.csv", float_precision="round_trip")
    return ResultData(
        case=case,
        schedule=_read_steps(path / "schedule.csv", case),
        prices=_read_steps(path / "prices.csv", case),
        state=state,
        summary=cast(Summary, summary),
        validation=Validation(violations, binding, state, ledger, verdict["not_checked"]),
        bill=bill,
        standalone=_read_scenario(path / "standalone", case),
        scenarios={
            name: _read_scenario(path / "scenarios" / name, case) for name in summary["scenarios"]
        },
        history={file.stem: _read_history(path / file, case) for file in histories},
        marginal=marginal,
        **{
            name: _read_account(path / f"{name}.csv", case)
            for name in _ACCOUNTS
            if f"{name}.csv" in files
        },
    )


def _read_scenario(folder: Path, case: Case) -> Scenario:
    return Scenario(*(_read_steps(folder / f"{each.name}.csv", case) for each in fields(Scenario)))


def _read_history(file: Path, case: Case) -> pd.DataFrame:
    table = pd.read_csv(file, index_col=0, float_precision="round_trip")
    return table.set_axis(case.times) if table.index.name == "time" else table


def _read_account(file: Path, case: Case) -> pd.DataFrame:
    table = pd.read_csv(file, float_precision="round_trip", converters=_AS_TEXT)
    zone = case.times.tz
    times = pd.DatetimeIndex(pd.to_datetime(table["time"], utc=zone is not None))
    return table.assign(time=(times.tz_convert(zone) if zone else times).as_unit(case.times.unit))


def _read_steps(file: Path, case: Case) -> pd.DataFrame:
    """pandas is slow on a table of thousands of columns."""
    with file.open(encoding="utf-8-sig", newline="") as lines:
        rows = csv.reader(lines)
        header = next(rows, [])[1:]
        values = [np.array([float(cell or "nan") for cell in row[1:]]) for row in rows if row]
    return pd.DataFrame(np.array(values), case.times, list(map(unguarded, header)))


def is_result(folder: Path) -> bool:
    """A result whose summary is damaged is still known by its checksums."""
    keys, files = set(read_json(folder / SUMMARY)), set(read_json(folder / CHECKSUMS))
    has_summary = {"format", "agreement", "standalone_cost", "validation"} <= keys
    return has_summary or {SUMMARY, "standalone/schedule.csv"} <= files


def _readable_again(case: Case) -> Case:
    """Without controllers of the user's own classes, which no network file may name."""
    for carrier in ("power", "gas"):
        net = getattr(case, carrier)
        controllers = {} if net is None else net.controller["object"]
        if foreign := [index for index, each in controllers.items() if not _is_allowed(each)]:
            case = case.replace(**{carrier: net})
            getattr(case, carrier).controller.drop(index=foreign, inplace=True)
            logger.warning(
                "%s of the %s net: left out of the saved result, because only the libraries' own "
                "classes are read from files. It has no part in the schedule.",
                named("controller", foreign),
                carrier,
            )
    return case


def _is_allowed(controller: object) -> bool:
    try:
        vet(pp.to_json(controller), "controller")
    except (InputError, TypeError):
        return False
    return True


def _as_record(violation: Violation) -> dict[str, Any]:
    time = violation.time
    return vars(violation) | {"time": None if time is None else time.isoformat()}


def _from_record(record: dict[str, Any], case: Case) -> Violation:
    step, figures = record["step"], (_or_nan(record[key]) for key in ("value", "limit"))
    time = None if step is None else time_of(case.times, step)
    return Violation(record["element"], record["quantity"], step, time, *figures)


def _or_nan(number: float | None) -> float:
    return float("nan") if number is None else number


def write_checksums(folder: Path) -> None:
    """Of every file that is in the folder now."""
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    sums = {file.relative_to(folder).as_posix(): checksum(file) for file in files}
    write_json(sums, folder / CHECKSUMS)


def checked_files(folder: Path) -> list[str]:
    """The files that ieng wrote. Raises a ValueError that names the first one at fault."""
    if not (sums := read_json(folder / CHECKSUMS)):
        raise ValueError(f"{CHECKSUMS} is missing or unreadable")
    for name, stored in sums.items():
        if not (folder / name).is_file():
            raise ValueError(f"{name} is missing")
        if checksum(folder / name) != stored:
            raise ValueError(f"{name} was edited or damaged after ieng wrote it")
    return list(sums)
