"""A user's file before it is parsed: how large it may be, its bytes and its text."""

import codecs
import io
import logging
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from math import inf
from pathlib import Path
from typing import Any

import openpyxl
from charset_normalizer import from_bytes

from ieng.errors import InputError
from ieng.messages import raise_problems

logger = logging.getLogger(__name__)

ZIP_START = b"PK\x03\x04"
OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"


_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
# Take the first that fits. Left to judge which text looks best, the library misreads tables.
_NO_GUESS: dict[str, Any] = {"chunk_size": 1, "steps": 1, "threshold": inf}

_SPLIT = "Split it, or leave out what is not needed."
_FEWER_STEPS = "Check its times, choose a day with --day, or set a longer step_minutes."

MAX_NESTING = 60
"""Levels of a network file, counted through JSON that is stored inside strings."""
SHORTEST_STEP_MINUTES, LONGEST_STEP_MINUTES = 1 / 60, 1e6
FIRST_YEAR, LAST_YEAR = 1700, 2200
"""Within what pandas counts in nanoseconds."""

# A filled cell takes the reader less than twenty times the bytes that it takes in the file.
_BASE_BYTES, _BYTES_PER_BYTE = 300_000_000, 20
# Out of memory, the reader ends its whole process. So it is tried in another, with a cap.
_PROBE = """
import contextlib, io, sys
from python_calamine import CalamineWorkbook
with contextlib.suppress(ImportError, OSError, ValueError):
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[1]),) * 2)
book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
for name in book.sheet_names:
    print(*book.get_sheet_by_name(name).end or (0, 0))
"""
_SHEETS = re.compile(r"xl/(workbook|worksheets/[^/]+)\.xml")
_UNREADABLE = 1  # Python's status after an exception, which the real reading meets and explains


def read_bytes(path: Path) -> bytes:
    """The content of a file that exists, is not empty and is within the size limit."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file inside it.")
        if not path.is_file():
            raise InputError(f"{path} does not exist.{_similar_file(path)}")
        FILE_BYTES.require(path.stat().st_size, str(path))
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error
    if not data.strip(b" \t\r\n\x00\xef\xbb\xbf\xff\xfe"):
        raise InputError(f"{path} is empty. Save or download it again.")
    if data.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is only a Git LFS pointer. Fetch the file with `git lfs pull`.")
    if data.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf")):
        raise InputError(f"{path} is a compressed archive. Unpack it and name the file inside.")
    return data


def decode(data: bytes, path: Path, encoding: str | None = None, remedy: str = "") -> str:
    """The text of a file: in `encoding`, or else in Unicode or Windows-1252, as its bytes show."""
    remedy = remedy or "Save it as UTF-8."
    try:
        known = [codecs.lookup(encoding).name.removesuffix("-sig")] if encoding else _ENCODINGS
    except LookupError:
        raise InputError(
            f'{path}: the encoding "{encoding}" is unknown. Usual ones are "utf-8" and "cp1252".'
        ) from None
    found = from_bytes(data, cp_isolation=known, preemptive_behaviour=False, **_NO_GUESS).best()
    if found is None or "\x00" in (text := str(found).rstrip("\x00\x1a")):
        raise InputError(f"{path} is not a text file{f' in {encoding}' * bool(encoding)}. {remedy}")
    if found.encoding == "cp1252" and not encoding:
        logger.warning(
            "%s is not UTF-8 and was read as Windows-1252. If its names look wrong, save it as "
            "UTF-8.",
            path,
        )
    return text.lstrip("\ufeff")


def _similar_file(path: Path) -> str:
    names = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    close = get_close_matches(path.name, names, n=1, cutoff=0.75)
    return f" Did you mean {close[0]}?" if close else " Check the path."


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str
    remedy: str

    def problems(self, count: float, subject: str) -> Iterator[str]:
        """The one problem, if `subject` has too many."""
        if count > self.most:
            yield (
                f"{subject} is too large: it has {count:,.0f} {self.unit}, and the limit is "
                f"{self.most:,}. {self.remedy}"
            )

    def require(self, count: float, subject: str) -> None:
        raise_problems([*self.problems(count, subject)])


# On disk, and again for a workbook once unpacked.
FILE_BYTES = Limit(1_000_000_000, "bytes", _SPLIT)
CASE_FILE_BYTES = Limit(5_000_000, "bytes", "A case.toml holds only settings, and names its files.")
# Two years of minutes, or thirty of quarter-hours.
STEPS = Limit(1_100_000, "steps", f"{_FEWER_STEPS} Or split the file.")
# A year of quarter-hours for 5,700 elements.
CELLS = Limit(200_000_000, "cells", f"{_FEWER_STEPS} Or leave out what is not needed.")
EMPTY_CELLS = Limit(
    1_000_000,
    "cells up to its furthest one, nearly all of them empty",
    "Delete the stray cells to the right of the table and below it.",
)
# Ten times a day of quarter-hours on a utility's network, which takes 1.4 GB.
NODE_STEPS = Limit(
    5_000_000,
    "steps times buses and junctions to solve at once",
    "Choose one day with --day, or run the days one by one with `ieng study`.",
)
# The simulators' lookups then take 800 MB each.
INDEX = Limit(
    100_000_000,
    "as its highest index",
    "Keep such numbers in the column name, and number the rows with the function "
    "create_continuous_elements_index of pandapower or pandapipes.",
)
# The whole circuit is built once for each position. Real changers have up to about 70.
TAP_POSITIONS = Limit(201, "positions", "Correct tap_min, tap_max and tap_step_percent in the net.")
PIPE_SECTIONS = Limit(1_000, "sections", "Lower that number in the net.")
# Dynamic flow cuts every pipe into pieces. This is more than a country's transmission net.
PIPE_KM = Limit(100_000, "km of pipes", "Check that length_km is not in metres.")
# Each point is a choice in every step.
CURVE_POINTS = Limit(100, "points", "Keep only the points at which the curve bends.")
# Two operators exchange names in messages of a bounded size.
NAME_LENGTH = Limit(500, "characters", "Shorten it.")


def require_table(rows: int, columns: int, stored_bytes: int, subject: str) -> None:
    """A reader builds every cell up to the furthest, and a filled cell takes more than a byte."""
    if rows * columns > stored_bytes:
        EMPTY_CELLS.require(rows * columns, subject)
    STEPS.require(rows, subject)
    CELLS.require(rows * columns, subject)


def check_workbook(data: bytes, path: Path) -> None:
    """Refuse one that is damaged or too large, if only because of a stray cell far away."""
    size = _unpacked_bytes(data, path) if data.startswith(ZIP_START) else len(data)
    FILE_BYTES.require(size, f"{path}, once unpacked,")
    command = [sys.executable, "-P", "-c", _PROBE, str(_BASE_BYTES + _BYTES_PER_BYTE * size)]
    probe = subprocess.run(command, input=data, capture_output=True, check=False)
    if probe.returncode not in (0, _UNREADABLE):
        empty = EMPTY_CELLS
        raise InputError(
            f"A sheet of {path} is too large: it has more than the limit of {empty.most:,} "
            f"{empty.unit}. {empty.remedy}"
        )
    for last_row, last_column in map(bytes.split, probe.stdout.splitlines()):
        require_table(int(last_row) + 1, int(last_column) + 1, size, f"A sheet of {path}")


def masked_cells(data: bytes) -> dict[tuple[str, int, int], str]:
    """By sheet, row and column from 0: errors, which the reader takes for blanks, and formulas
    that no spreadsheet has calculated, which it takes for 0."""
    if not data.startswith(ZIP_START):
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [archive.read(name) for name in archive.namelist() if _SHEETS.match(name)]
    is_uncalculated = any(b'fullCalcOnLoad="1"' in part for part in parts)
    if not any(b' t="e"' in part or (is_uncalculated and b"<f>" in part) for part in parts):
        return {}  # which saves the far slower reader below
    stored, typed = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
        for values in (True, False)
    )
    return {
        (sheet.title, cell.row - 1, cell.column - 1): str(value.value or cell.value)
        for sheet in typed.worksheets
        for rows in zip(sheet.iter_rows(), stored[sheet.title].iter_rows(), strict=True)
        for cell, value in zip(*rows, strict=True)
        if value.data_type == "e" or (is_uncalculated and cell.data_type == "f" and not value.value)
    }


def is_archive(data: bytes) -> bool:
    """Whether it is a zip archive, and no workbook."""
    if not data.startswith(ZIP_START) or not zipfile.is_zipfile(io.BytesIO(data)):
        return False
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return not any(name.startswith(("xl/", "content.xml")) for name in archive.namelist())
    return False


def _unpacked_bytes(data: bytes, path: Path) -> int:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(
            f"{path} is a damaged or truncated workbook. Save or download it again."
        ) from error
    if is_archive(data):
        raise InputError(
            f"{path} is a zip archive, not a workbook. Unpack it and name the file inside."
        )
    return sum(member.file_size for member in members)
