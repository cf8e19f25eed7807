"""What must be known of a workbook before it is read: its size, and its misleading cells."""

import io
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl

from ieng.errors import InputError
from ieng.files import limits
from ieng.files.raw import ZIP_START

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


def check_workbook(data: bytes, path: Path) -> None:
    """Refuse one that is damaged or too large, if only because of a stray cell far away."""
    size = _unpacked_bytes(data, path) if data.startswith(ZIP_START) else len(data)
    limits.FILE_BYTES.require(size, f"{path}, once unpacked,")
    command = [sys.executable, "-P", "-c", _PROBE, str(_BASE_BYTES + _BYTES_PER_BYTE * size)]
    probe = subprocess.run(command, input=data, capture_output=True, check=False)
    if probe.returncode not in (0, _UNREADABLE):
        empty = limits.EMPTY_CELLS
        raise InputError(
            f"A sheet of {path} is too large: it has more than the limit of {empty.most:,} "
            f"{empty.unit}. {empty.remedy}"
        )
    for last_row, last_column in map(bytes.split, probe.stdout.splitlines()):
        limits.require_table(int(last_row) + 1, int(last_column) + 1, size, f"A sheet of {path}")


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


def _unpacked_bytes(data: bytes, path: Path) -> int:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(
            f"{path} is a damaged or truncated workbook. Save or download it again."
        ) from error
    if not any(member.filename.startswith(("xl/", "content.xml")) for member in members):
        raise InputError(
            f"{path} is a zip archive, not a workbook. Unpack it and name the file inside."
        )
    return sum(member.file_size for member in members)
