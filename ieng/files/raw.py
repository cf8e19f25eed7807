"""The bytes and the text of a user's file, with a plain message for each way that can fail."""

import codecs
import io
import logging
import re
import zipfile
from difflib import get_close_matches
from pathlib import Path
from typing import IO

from ieng.errors import InputError
from ieng.files import limits

logger = logging.getLogger(__name__)

ZIP_START = b"PK\x03\x04"
OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"

# A small sheet is searched cell by cell, since the extent that it states may be wrong.
_SCANNED_SHEET_BYTES = 5_000_000
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """The content of a file that exists, is not empty and is within the size limit."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file inside it.")
        if not path.is_file():
            raise InputError(f"{path} does not exist.{_similar_file(path)}")
        _check_size(path, path.stat().st_size, "")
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


def check_workbook(data: bytes, path: Path) -> None:
    """Refuse a zip file that is damaged, is no workbook, or is too large once unpacked."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            _check_size(path, sum(member.file_size for member in members), " once unpacked")
            if not any(m.filename.startswith(("xl/", "content.xml")) for m in members):
                raise InputError(
                    f"{path} is a zip archive, not a workbook. Unpack it and name the file inside."
                )
            for member in members:
                if member.filename.startswith("xl/worksheets/"):
                    with archive.open(member) as sheet:
                        _check_sheet_extent(sheet, member.file_size, path)
    except InputError:
        raise
    except Exception as error:  # zipfile and its decompressors share no base class
        raise InputError(
            f"{path} is a damaged or truncated workbook. Save or download it again."
        ) from error


def decode(data: bytes, path: Path, encoding: str | None = None, remedy: str = "") -> str:
    """The text of a file: in `encoding`, else as its bytes show, else as Windows-1252."""
    remedy = remedy or "Save it as UTF-8."
    chosen = encoding or _evident_encoding(data)
    try:
        text = data.decode(chosen or "cp1252")
    except LookupError as error:
        raise InputError(
            f'{path}: the encoding "{encoding}" is unknown. Usual ones are "utf-8" and "cp1252".'
        ) from error
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, line {line}, is not {chosen or 'UTF-8'} text. {remedy}"
        ) from error
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file, or its encoding is unusual. {remedy}")
    if chosen is None:
        logger.warning(
            "%s is not UTF-8 and was read as Windows-1252. Do its names look wrong? %s",
            path,
            remedy,
        )
    return text


def _evident_encoding(data: bytes) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    start = data[:400]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _check_size(path: Path, size: int, state: str) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{path} holds {size / 1e6:,.0f} MB{state}; the limit is "
            f"{limits.MAX_FILE_BYTES / 1e6:,.0f} MB. Split it or leave out what is not needed."
        )


def _check_sheet_extent(sheet: IO[bytes], size: int, path: Path) -> None:
    """One stray cell in a far corner makes a reader build every cell in between."""
    xml = sheet.read(4096)
    stated = re.findall(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]+)(\d+)"', xml)
    cells, corner = _extent(stated)
    if cells <= limits.MAX_CELLS:
        # A cell takes some 30 bytes, so a sheet with more cells than bytes is nearly empty.
        room = max(size, limits.MAX_EMPTY_CELLS)
        if cells <= room and size > _SCANNED_SHEET_BYTES:
            return
        filled = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)'
        cells, corner = _extent(re.findall(filled, xml + sheet.read()))
        if cells <= room:
            return
    raise InputError(
        f"{path} has a sheet that reaches cell {corner}, which makes {cells:,} cells to read. "
        "Delete stray cells, and the rows and columns that are not needed."
    )


def _extent(cells: list[tuple[bytes, bytes]]) -> tuple[int, str]:
    """The number of cells up to the furthest column and row, and the name of that corner."""
    letters = max({column for column, _ in cells}, key=lambda name: (len(name), name), default=b"")
    rows = max((int(row) for _, row in cells), default=0)
    columns = sum(26**place * (code - 64) for place, code in enumerate(reversed(letters)))
    return columns * rows, f"{letters.decode()}{rows}"


def _similar_file(path: Path) -> str:
    names = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    close = get_close_matches(path.name, names, n=1, cutoff=0.75)
    return f" Did you mean {close[0]}?" if close else " Check the path."
