"""The sessions of a flexible load, from a file or a table and to a file."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ieng.case.case_file import CaseFile, TableFile
from ieng.devices.flexible_load.sessions import Session
from ieng.files.tables.read import write_csv
from ieng.files.tables.sessions import read_sessions
from ieng.messages import validated

Sessions: TypeAlias = Sequence[Mapping[str, Any]] | pd.DataFrame | str | os.PathLike[str]


def load_sessions(path: Path, entry: TableFile) -> tuple[Session, ...]:
    rows = read_sessions(path, entry.table_format(CaseFile()), entry.columns)
    return tuple(validated(Session, keys, place) for place, keys in rows.items())


def as_entries(sessions: Sessions) -> Any:
    if isinstance(sessions, str | os.PathLike):
        return load_sessions(Path(sessions), TableFile(file="sessions"))
    if isinstance(sessions, pd.DataFrame):
        return [row.dropna().to_dict() for _, row in sessions.iterrows()]
    return sessions


def write_sessions(sessions: Sequence[Session], path: Path) -> None:
    write_csv(pd.DataFrame([each.model_dump(mode="json") for each in sessions]), path)
