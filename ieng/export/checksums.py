"""Proof that a result's files are as they were written, so that its verdict is still theirs."""

import json
from pathlib import Path

from ieng.files.folders import checksum

CHECKSUMS = "checksums.json"


def write_checksums(folder: Path) -> None:
    """Of every file that is in the folder now."""
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    sums = {file.relative_to(folder).as_posix(): checksum(file) for file in files}
    (folder / CHECKSUMS).write_text(json.dumps(sums, indent=1) + "\n", encoding="utf-8")


def checked_files(folder: Path) -> list[str]:
    """The files that ieng wrote. Raises a ValueError that names the first one at fault."""
    try:
        sums = dict(json.loads((folder / CHECKSUMS).read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        raise ValueError(f"{CHECKSUMS} is missing or unreadable") from None
    for name, stored in sums.items():
        if not (folder / name).is_file():
            raise ValueError(f"{name} is missing")
        if checksum(folder / name) != stored:
            raise ValueError(f"{name} was edited or damaged after ieng wrote it")
    return list(sums)
