"""Files and folders that are written whole or not at all."""

import hashlib
import json
import logging
import os
import shutil
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ieng.errors import InputError

Marker = Callable[[Path], bool]
"""Whether a folder is one that ieng wrote."""

MANIFEST = ".ieng-files"
"""Lists what ieng wrote into a folder, with checksums. Everything else there is the user's."""

SUMMARY = "summary.json"

EARLIER = "earlier"
"""The subfolder for replaced content that could not be made again."""

_Written = dict[str, str | None]
"""By path within the folder. A file without a checksum is never taken for expendable."""

logger = logging.getLogger(__name__)

_DESKTOP_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
# Windows renames nothing that is open. A virus scanner lets go within these pauses, in seconds.
_PAUSES_S = (0.05, 0.15, 0.3, 0.5, 1.0)


class FolderInUseError(InputError):
    """A folder could not be replaced, so its new content was saved under another name."""


def write_atomically(path: Path | str, content: str | bytes) -> None:
    """Write bytes or UTF-8 text so that a kill or a full disk leaves the earlier file as it was."""
    target = Path(path).resolve()
    with _draft(path, target.parent) as draft:
        file = draft / target.name
        file.write_bytes(
            content if isinstance(content, bytes) else content.encode(errors="replace")
        )
        _flush(file)
        target.parent.mkdir(parents=True, exist_ok=True)
        _patiently(lambda: file.replace(target))


def write_json(document: object, file: Path) -> None:
    """JSON has no NaN, so a number that is missing is written as null."""
    plain = json.loads(json.dumps(document), parse_constant=lambda _: None)
    write_atomically(file, json.dumps(plain, indent=1, ensure_ascii=False) + "\n")


def read_json(file: Path) -> dict[str, Any]:
    """An object that ieng stored. Empty if the file is missing or damaged."""
    try:
        document = json.loads(file.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def of_kind(kind: str) -> Marker:
    """Knows a folder by what its summary says that it is."""
    return lambda folder: read_json(folder / SUMMARY).get("kind") == kind


@contextmanager
def filling_folder(path: Path | str, last: str) -> Iterator[Path]:
    """Yield an empty folder, whose files join those in `path` if the block ends well.

    The folder itself stays, as it may be the working one. Once it has `last`, it has them all.
    """
    folder = Path(path).resolve()
    with _draft(path, folder) as draft:
        yield draft
        folder.mkdir(parents=True, exist_ok=True)
        for file in sorted(draft.iterdir(), key=lambda file: file.name == last):
            file.rename(folder / file.name)


@contextmanager
def _draft(shown: Path | str, home: Path) -> Iterator[Path]:
    """A hidden folder on the drive of `home`. The inner one has the user's usual permissions."""
    with (
        plain_errors(shown),
        TemporaryDirectory(
            prefix=".ieng-draft-", dir=nearest_existing(home), ignore_cleanup_errors=True
        ) as hidden,
    ):
        (draft := Path(hidden, "draft")).mkdir()
        yield draft


def check_replaceable(path: Path | str, marker: Marker) -> None:
    """Raise InputError now if `replacing_folder` would refuse the folder later."""
    folder = Path(path).resolve()
    with plain_errors(path):
        recover_folder(folder)
        if folder.exists():
            _check_existing(folder, marker, path)
        parent = nearest_existing(folder.parent)
        if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
            raise InputError(f"{path} cannot be written: {parent} is not a writable folder.")


@contextmanager
def replacing_folder(
    path: Path | str, marker: Marker, records: Collection[str] = ()
) -> Iterator[Path]:
    """Yield an empty folder to fill, which takes the place of `path` if the block ends well.

    Files that the user has put into the earlier folder are carried over. If the user has edited
    one of ieng's, or one is among the `records` that it was written with, all of ieng's are kept
    in a subfolder. If the folder is in use, the new one is kept beside it, and FolderInUseError
    says where.
    """
    check_replaceable(path, marker)
    folder = Path(path).resolve()
    with _draft(path, folder.parent) as draft:
        yield draft
        _seal(draft, records)
        check_replaceable(path, marker)
        try:
            kept = _take_over(folder, draft) if folder.exists() else None
            _swap_in(draft, folder)
        except PermissionError as error:
            raise _kept_beside(draft, folder, path) from error
    if kept:
        _tell_kept(Path(path), kept)


def list_as_written(folder: Path, names: Collection[str]) -> None:
    """Add files that ieng has written into the folder one by one to its manifest."""
    written = _manifest(folder) | {name: checksum(folder / name) for name in names}
    write_atomically(folder / MANIFEST, json.dumps(written, indent=0))


def remove_written(folder: Path, names: Collection[str]) -> None:
    """Delete these files of ieng's or, if the user has edited one, move them to a subfolder."""
    listed = _manifest(folder)
    written = {name: listed.get(name) for name in names if (folder / name).is_file()}
    kept = _place_to_keep(folder, written)
    for name in written:
        with plain_errors(folder / name):
            if kept:
                _link(folder / name, folder / kept / name)
            (folder / name).unlink()
    if kept:
        _tell_kept(folder, kept)


def checksum(file: Path) -> str:
    """SHA-256 without a byte-order mark or carriage returns, which git and editors add freely."""
    data = file.read_bytes().removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n")
    return hashlib.sha256(data).hexdigest()


def recover_folder(path: Path | str) -> None:
    """Put the earlier folder back if a replacement was killed between its two renames."""
    folder = Path(path).resolve()
    if folder.name and not folder.exists() and _backup_beside(folder).is_dir():
        with plain_errors(path):
            _backup_beside(folder).rename(folder)


def has_content(folder: Path) -> bool:
    """Whether it holds more than the hidden files that Explorer and the Finder leave."""
    return any(entry.name not in _DESKTOP_LITTER for entry in folder.iterdir())


def nearest_existing(path: Path) -> Path:
    """The path or its nearest parent that exists. On Windows not even its drive has to."""
    return next((place for place in (path, *path.parents) if place.exists()), Path(path.anchor))


def _check_existing(folder: Path, marker: Marker, shown: Path | str) -> None:
    if not folder.is_dir():
        raise InputError(f"{shown} is a file. Name a folder, new or empty.")
    if has_content(folder) and not marker(folder):
        raise InputError(
            f"{shown} is not empty and ieng did not write it, so it is left alone. "
            "Name a new or empty folder."
        )
    if os.path.ismount(folder) or Path.cwd().resolve().is_relative_to(folder):
        raise InputError(
            f"{shown} is the current folder, holds it or is a mount point, so it cannot be "
            f"replaced in one step. Name a new folder, such as {Path(shown) / 'out'}."
        )


@contextmanager
def plain_errors(path: Path | str) -> Iterator[None]:
    """Turns the system's refusal to write `path` into an InputError."""
    try:
        yield
    except OSError as error:
        advice = " If a program such as Excel has it open, close it there and try again."
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. What was there is unchanged."
            + advice * isinstance(error, PermissionError)
        ) from error


def _patiently(rename: Callable[[], object]) -> None:
    for pause_s in _PAUSES_S:
        with suppress(PermissionError):
            rename()
            return
        time.sleep(pause_s)
    rename()


def _kept_beside(draft: Path, folder: Path, shown: Path | str) -> FolderInUseError:
    names = (folder.with_name(f"{folder.name}-{number}") for number in count(2))
    beside = next(name for name in names if not os.path.lexists(name))
    _patiently(lambda: draft.rename(beside))
    return FolderInUseError(
        f"{shown} cannot be replaced: it is write-protected, or a program such as Excel has a file "
        f"in it open. It is unchanged, and nothing is lost: the new files are in {beside}."
    )


def _backup_beside(folder: Path) -> Path:
    return folder.parent / f".{folder.name}.ieng-earlier"


def _seal(draft: Path, records: Collection[str]) -> None:
    """List the new content and force it to disk, before any name points to it."""
    entries = {entry.relative_to(draft).as_posix(): entry for entry in sorted(draft.rglob("*"))}
    written = {
        name: checksum(entry) if entry.is_file() and name not in records else None
        for name, entry in entries.items()
    }
    (draft / MANIFEST).write_text(json.dumps(written, indent=0), encoding="utf-8")
    for entry in (*entries.values(), draft / MANIFEST, draft):
        _flush(entry)


def _flush(path: Path) -> None:
    if path.is_file():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
        return
    with suppress(OSError):  # not every system can flush a folder
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _manifest(folder: Path) -> _Written:
    """Empty if there is none. It may list names alone."""
    try:
        listed = json.loads((folder / MANIFEST).read_bytes())
        return listed if isinstance(listed, dict) else dict.fromkeys(map(str, listed))
    except (OSError, ValueError, TypeError):
        return {}


def _take_over(folder: Path, draft: Path) -> Path | None:
    """Link all that must outlive the folder into the draft. Returns where ieng's files are kept."""
    written = _manifest(folder) or dict.fromkeys(_manifest(draft))
    ours = {folder / name for name in (*written, MANIFEST)}
    kept = _place_to_keep(folder, written)
    _carry_over(folder, draft, ours)
    if kept:
        for file in filter(lambda entry: entry in ours and entry.is_file(), folder.rglob("*")):
            _link(file, draft / kept / file.relative_to(folder))
    shutil.copymode(folder, draft)
    return kept


def _place_to_keep(folder: Path, written: _Written) -> Path | None:
    """A free subfolder, unless every file is as ieng wrote it and can be made again."""
    files = {folder / name: listed for name, listed in written.items()}
    if all(checksum(file) == listed for file, listed in files.items() if file.is_file()):
        return None
    home = Path(EARLIER)
    while os.path.lexists(folder / home) and not (folder / home).is_dir():
        home = Path(f"{home}-kept")
    places = (home / str(number) for number in count(1))
    return next(place for place in places if not os.path.lexists(folder / place))


def _tell_kept(folder: Path, kept: Path) -> None:
    logger.warning(
        "%s held edits or records that cannot be made again. They are kept in %s.",
        folder,
        folder / kept,
    )


def _carry_over(earlier: Path, draft: Path, ours: set[Path]) -> None:
    """Link the user's files into the draft."""
    for entry in earlier.iterdir():
        target = draft / entry.name
        if entry.is_dir() and not entry.is_symlink():
            target = _free_name(target) if target.is_file() else target
            if entry not in ours:
                target.mkdir(parents=True, exist_ok=True)
            _carry_over(entry, target, ours)
        elif entry not in ours:
            _link(entry, _free_name(target))


def _link(file: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(file, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(file, target, follow_symlinks=False)


def _free_name(path: Path) -> Path:
    while os.path.lexists(path):
        path = path.with_stem(f"{path.stem}-kept")
    return path


def _swap_in(draft: Path, folder: Path) -> None:
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        _patiently(lambda: draft.rename(folder))
    else:
        backup = _backup_beside(folder)
        shutil.rmtree(backup, ignore_errors=True)
        try:
            _patiently(lambda: folder.rename(backup))
            _patiently(lambda: draft.rename(folder))
        finally:
            recover_folder(folder)
        with suppress(PermissionError):  # the next replacement removes it then
            backup.rename(draft)  # a half-deleted folder must never bear the backup's name
    _flush(folder.parent)
