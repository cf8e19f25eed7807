"""Proof that a result's files are as they were written, so that its verdict is still theirs."""

import hashlib
import json
from pathlib import Path

CHECKSUMS = "checksums.json"


def write_checksums(folder: Path) -> None:
    """Of every file that is in the folder now."""
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    sums = {file.relative_to(folder).as_posix(): _checksum(file) for file in files}
    (folder / CHECKSUMS).write_text(json.dumps(sums, indent=1) + "\n", encoding="utf-8")


def checked_files(folder: Path) -> list[str]:
    """The files that ieng wrote. Raises a ValueError that names the first one at fault."""
    try:
        sums = dict(json.loads((folder / CHECKSUMS).read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        raise ValueError(f"{CHECKSUMS} is missing or unreadable") from None
    for name, checksum in sums.items():
        if not (folder / name).is_file():
            raise ValueError(f"{name} is missing")
        if _checksum(folder / name) != checksum:
            raise ValueError(f"{name} was edited or damaged after ieng wrote it")
    return list(sums)


def _checksum(file: Path) -> str:
    """SHA-256 without a byte-order mark or carriage returns, which git and editors add freely."""
    data = file.read_bytes().removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
    return hashlib.sha256(data).hexdigest()
