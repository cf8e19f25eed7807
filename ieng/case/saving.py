"""Write a case as a folder that holds all it needs."""

import os
from pathlib import Path
from typing import Any

from ieng.case.assumptions import marked_toml
from ieng.case.case import Case
from ieng.case.case_file import FORMAT
from ieng.case.column_units import stated_units
from ieng.case.data import single_step
from ieng.errors import InputError
from ieng.files.folders import filling_folder, has_content, plain_errors
from ieng.files.networks.read import write_net
from ieng.files.tables.read import write_csv
from ieng.schema import Section


def save_case(case: Case, folder: str | os.PathLike[str]) -> None:
    """Write the case into a new or empty folder, whole or not at all."""
    path = Path(folder)
    with plain_errors(path):
        if path.exists() and (not path.is_dir() or has_content(path)):
            raise InputError(f"{path} exists and is not an empty folder. Choose another.")
    with filling_folder(path, last="case.toml") as draft:
        _write(case, draft)


def _write(case: Case, folder: Path) -> None:
    if _has_profiles(case):
        write_csv(case.profiles, folder / "profiles.csv")
    if case.power is not None:
        write_net(case.power, folder / "power.json")
    if case.gas is not None:
        write_net(case.gas, folder / "gas.json")
    if case.history is not None and case.settings.uncertainty:
        write_csv(case.history, folder / "history.csv")
    text = marked_toml(_document(case), case.assumptions, case.settings)
    (folder / "case.toml").write_text(text, encoding="utf-8")


def _has_profiles(case: Case) -> bool:
    return not case.profiles.equals(single_step())


def _document(case: Case) -> dict[str, Any]:
    document: dict[str, Any] = {
        "format": FORMAT,
        "name": case.name,
        "currency": case.settings.currency,
        "profiles": "profiles.csv",
    }
    if not _has_profiles(case):
        del document["profiles"]
    if units := stated_units(case):
        document["profiles"] = [{"file": "profiles.csv", "units": units}]
    # Offsets alone do not say when the clocks change, nor one row how long its step is.
    if zone := getattr(case.times.tz, "key", None) or getattr(case.times.tz, "zone", None):
        document["timezone"] = zone
    if len(case.times) == 1:
        document["step_minutes"] = 60 * case.step_h
    document |= _stated(case.settings)
    for carrier in ("power", "gas"):
        if carrier in document:
            document[carrier] = {"network": f"{carrier}.json"} | document[carrier]
    if case.history is not None and "uncertainty" in document:
        document["uncertainty"]["history"] = "history.csv"
    return document


def _stated(value: Any) -> Any:
    """Settings as plain data, without the keys that were left to their defaults."""
    if isinstance(value, tuple):
        return [_stated(item) for item in value]
    if isinstance(value, dict):
        return {key: _stated(item) for key, item in value.items()}
    if not isinstance(value, Section):
        return value
    return {
        key: _stated(item)
        for key, item in value
        if key in value.model_fields_set and item not in (None, (), {})
    }
