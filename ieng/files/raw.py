"""The bytes and the text of a user's file, with a plain message for each way that can fail."""

import codecs
import logging
from difflib import get_close_matches
from pathlib import Path

from ieng.errors import InputError
from ieng.files import limits

logger = logging.getLogger(__name__)

ZIP_START = b"PK\x03\x04"
OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"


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
        limits.FILE_BYTES.require(path.stat().st_size, str(path))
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


def _similar_file(path: Path) -> str:
    names = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    close = get_close_matches(path.name, names, n=1, cutoff=0.75)
    return f" Did you mean {close[0]}?" if close else " Check the path."
