"""Result format 1: a result as a folder, and back."""

import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import pandas as pd

from ieng.case.case import Case
from ieng.case.loading import load_case
from ieng.case.saving import save_case
from ieng.errors import InputError
from ieng.files.folders import check_replaceable, recover_folder, replacing_folder
from ieng.files.tables import formula_safe, write_csv
from ieng.physics.verdict import Validation, Violation
from ieng.results.result import Result, Scenario
from ieng.results.summary import FORMAT


def check_result_folder(folder: str | os.PathLike[str]) -> None:
    """Raise now, before the work, if the result could not be saved there."""
    check_replaceable(Path(folder), _is_result)


def save_result(result: Result, folder: str | os.PathLike[str]) -> None:
    with replacing_folder(Path(folder), _is_result) as draft:
        write_result(result, draft)


def write_result(result: Result, folder: Path) -> None:
    """Fill an empty folder."""
    tables = {"schedule": result.schedule, "prices": result.prices, "state": result.state}
    tables |= {f"history/{name}": table for name, table in result.history.items()}
    parts = {f"scenarios/{name}": scenario for name, scenario in result.scenarios.items()}
    for path, scenario in (parts | {"standalone": result.standalone}).items():
        tables |= {f"{path}/{name}": table for name, table in vars(scenario).items()}
    for path, table in tables.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        write_csv(table, folder / f"{path}.csv")
    save_case(result.case, folder / "case")
    verdict = {
        "violations": [_as_record(each) for each in result.validation.violations],
        "binding": [_as_record(each) for each in result.validation.binding],
        "cost": result.validation.cost,
    }
    _write_json(verdict, folder / "validation.json")
    _write_json(result.summary, folder / "summary.json")


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Everything that `Result.save` wrote, the case included."""
    path = Path(folder)
    recover_folder(path)
    if not (path / "summary.json").is_file():
        raise InputError(f"{path} holds no summary.json. Name a folder that `ieng run` wrote.")
    try:
        return _read_result(path)
    except (OSError, ValueError, KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path} is not a whole result ({error}). Run the case again.") from error


def _read_result(path: Path) -> Result:
    summary = json.loads((path / "summary.json").read_text(encoding="utf-8"))
    if summary["format"] != FORMAT:
        raise InputError(
            f"{path} is in result format {summary['format']}, and this ieng reads format {FORMAT}. "
            "Upgrade ieng."
        )
    case = load_case(path / "case")
    verdict = json.loads((path / "validation.json").read_text(encoding="utf-8"))
    violations, binding = (
        tuple(_from_record(each, case) for each in verdict[kind])
        for kind in ("violations", "binding")
    )
    state = _read_steps(path / "state.csv", case)
    scenarios = sorted(path.glob("scenarios/*/"), key=lambda each: (len(each.name), each.name))
    return Result(
        case=case,
        schedule=_read_steps(path / "schedule.csv", case),
        prices=_read_steps(path / "prices.csv", case),
        state=state,
        summary=summary,
        validation=Validation(violations, binding, state, _with_nan(verdict["cost"])),
        standalone=_read_scenario(path / "standalone", case),
        scenarios={each.name: _read_scenario(each, case) for each in scenarios},
        history={
            file.stem: _read_steps(file, case) if file.stem == "repair" else _read_plain(file)
            for file in path.glob("history/*.csv")
        },
    )


def _read_scenario(folder: Path, case: Case) -> Scenario:
    return Scenario(*(_read_steps(folder / f"{each.name}.csv", case) for each in fields(Scenario)))


def _read_steps(file: Path, case: Case) -> pd.DataFrame:
    table = _read_plain(file).astype(float).set_axis(case.times)
    # An apostrophe was put before each name that a spreadsheet would take for a formula.
    return table.rename(columns=lambda name: name[1:] if formula_safe(name[1:]) == name else name)


def _read_plain(file: Path) -> pd.DataFrame:
    return pd.read_csv(file, index_col=0, float_precision="round_trip")


def _is_result(folder: Path) -> bool:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return {"format", "agreement", "standalone_cost", "validation"} <= set(summary)
    except (OSError, ValueError, TypeError):
        return False


def _as_record(violation: Violation) -> dict[str, Any]:
    time = violation.time
    return asdict(violation) | {"time": None if time is None else time.isoformat()}


def _from_record(record: dict[str, Any], case: Case) -> Violation:
    step, numbers = record["step"], _with_nan({key: record[key] for key in ("value", "limit")})
    time = None if step is None else case.times[step]
    return Violation(record["element"], record["quantity"], step, time, *numbers.values())


def _with_nan(numbers: dict[str, float | None]) -> dict[str, float]:
    return {key: float("nan") if value is None else value for key, value in numbers.items()}


def _write_json(document: dict[str, Any], file: Path) -> None:
    """JSON has no NaN, so a number that is missing is written as null."""
    plain = json.loads(json.dumps(document), parse_constant=lambda _: None)
    file.write_text(json.dumps(plain, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
