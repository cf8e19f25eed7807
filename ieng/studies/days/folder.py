"""Study format 1: a folder that fills day by day, and from which a study resumes."""

import json
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Any

from ieng.errors import InputError
from ieng.files.folders import (
    check_replaceable,
    list_as_written,
    remove_written,
    replacing_folder,
    write_atomically,
)
from ieng.files.tables.read import write_csv
from ieng.studies.days.record import Binding, DayRecord, DayTables, Status
from ieng.studies.days.result import FORMAT, Study

_MARKER, _RECORD = "study.json", "day.json"
_CONCLUSIONS = ("days.csv", "binding.csv", "report.html")


class StudyFolder:
    def __init__(self, path: Path) -> None:
        """Raises if the folder holds anything but a study that this ieng can resume."""
        self._path = path
        check_replaceable(path, lambda folder: "complete" in _read(folder / _MARKER))
        if (found := _read(path / _MARKER).get("format", FORMAT)) != FORMAT:
            raise InputError(
                f"{path} is in study format {found}, and this ieng writes format {FORMAT}. "
                "Upgrade ieng, or name another folder."
            )

    def begin(self) -> None:
        """Until `conclude`, no table or report stands that may not match the days."""
        unfinished = {"format": FORMAT, "complete": False}
        if not (self._path / _MARKER).exists():
            with replacing_folder(self._path, _MARKER) as draft:
                _write(unfinished, draft / _MARKER)
        _write(unfinished, self._path / _MARKER)
        remove_written(self._path, _CONCLUSIONS)

    def read_day(self, day: date) -> tuple[str, DayRecord] | None:
        """Its fingerprint and its record. A damaged file counts as none."""
        stored = _read(self._day_folder(day) / _RECORD)
        try:
            fingerprint = stored.pop("fingerprint")
            stored["status"] = Status(stored["status"])
            stored["binding"] = [Binding(**each) for each in stored["binding"]]
            stored["figures"] = dict(stored["figures"])
            return fingerprint, DayRecord(**stored)
        except (KeyError, TypeError, ValueError):
            return None

    def write_day(self, day: date, fingerprint: str, record: DayRecord, tables: DayTables) -> None:
        with replacing_folder(self._day_folder(day), lambda _: True) as draft:
            _write({"fingerprint": fingerprint} | asdict(record), draft / _RECORD)
            for name, table in tables.items():
                write_csv(table, draft / f"{name}.csv")

    def conclude(self, study: Study, report: str) -> None:
        days, binding, page = (self._path / name for name in _CONCLUSIONS)
        write_csv(study.days.rename(index=lambda day: day.date()), days)
        write_csv(study.binding, binding)
        write_atomically(page, report)
        list_as_written(self._path, _CONCLUSIONS)
        _write(study.summary, self._path / _MARKER)

    def _day_folder(self, day: date) -> Path:
        return self._path / "days" / day.isoformat()


def _read(file: Path) -> dict[str, Any]:
    try:
        document = json.loads(file.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return document if isinstance(document, dict) else {}


def _write(document: dict[str, Any], file: Path) -> None:
    write_atomically(file, json.dumps(document, indent=1, ensure_ascii=False) + "\n")
