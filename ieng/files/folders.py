"""Files and folders that are written whole or not at all."""

import ctypes
import json
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from ieng.errors import InputError

Marker = str | Callable[[Path], bool]
"""How to know a folder of ieng's: by a file name that it holds, or by a test of the folder."""

MANIFEST = ".ieng-files"
"""Lists what ieng wrote into a folder. Everything else there is the user's."""

_DESKTOP_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
# Windows renames nothing that is open. A virus scanner lets go within these pauses, in seconds.
_PAUSES_S = (0.05, 0.15, 0.3, 0.5, 1.0)


class FolderInUseError(InputError):
    """A folder could not be replaced, so its new content was saved under another name."""


def write_atomically(path: Path | str, content: str | bytes) -> None:
    """Write bytes or UTF-8 text so that a kill or a full disk leaves the earlier file as it was."""
    target = Path(path).resolve()
    draft = _draft_beside(target)
    with plain_errors(path):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(
                content if isinstance(content, bytes) else content.encode(errors="replace")
            )
            _flush(draft)
            _patiently(lambda: draft.replace(target))
        finally:
            draft.unlink(missing_ok=True)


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
def replacing_folder(path: Path | str, marker: Marker) -> Iterator[Path]:
    """Yield an empty folder to fill, which takes the place of `path` if the block ends well.

    Files that the user has put into the earlier folder are carried over. If that folder is in
    use, the new one is kept beside it, and FolderInUseError says where.
    """
    check_replaceable(path, marker)
    folder = Path(path).resolve()
    draft = _draft_beside(folder)
    with plain_errors(path):
        try:
            draft.mkdir(parents=True)
            _remove_abandoned_drafts(folder)
            yield draft
            _seal(draft)
            check_replaceable(path, marker)
            try:
                if folder.exists():
                    _carry_over(folder, draft, _manifest(folder))
                    shutil.copymode(folder, draft)
                _swap_in(draft, folder)
            except PermissionError as error:
                raise _kept_beside(draft, folder, path) from error
        finally:
            shutil.rmtree(draft, ignore_errors=True)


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
    if has_content(folder):
        is_ours = (folder / marker).exists() if isinstance(marker, str) else marker(folder)
        if not is_ours:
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


def _draft_beside(path: Path) -> Path:
    return path.parent / f".{path.name}.ieng-draft-{os.getpid()}-{secrets.token_hex(4)}"


def _backup_beside(folder: Path) -> Path:
    return folder.parent / f".{folder.name}.ieng-earlier"


def _remove_abandoned_drafts(folder: Path) -> None:
    prefix = f".{folder.name}.ieng-draft-"
    for entry in folder.parent.iterdir():
        writer = entry.name.removeprefix(prefix).partition("-")[0]
        if entry.name.startswith(prefix) and writer.isdigit() and _is_gone(int(writer), entry):
            shutil.rmtree(entry, ignore_errors=True)


def _is_gone(process_id: int, draft: Path) -> bool:
    try:
        if os.name != "posix":  # signal 0 is no mere question on Windows, so go by age
            return time.time() - draft.stat().st_mtime > 86_400
        os.kill(process_id, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


def _seal(draft: Path) -> None:
    """List the new content and force it to disk, before any name points to it."""
    entries = sorted(draft.rglob("*"))
    names = [entry.relative_to(draft).as_posix() for entry in entries]
    (draft / MANIFEST).write_text(json.dumps(names, indent=0), encoding="utf-8")
    for entry in (*entries, draft / MANIFEST, draft):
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


def _manifest(folder: Path) -> set[Path] | None:
    try:
        names = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        return {folder / name for name in (*names, MANIFEST)}
    except (OSError, ValueError, TypeError):
        return None


def _carry_over(earlier: Path, draft: Path, ours: set[Path] | None) -> None:
    """Link the user's files into the draft. With no manifest, all that is not rewritten stays."""
    for entry in earlier.iterdir():
        target = draft / entry.name
        is_ours = target.exists() if ours is None else entry in ours
        if entry.is_dir() and not entry.is_symlink():
            target = _free_name(target) if target.is_file() else target
            if not is_ours:
                target.mkdir(parents=True, exist_ok=True)
            _carry_over(entry, target, ours)
        elif not is_ours:
            draft.mkdir(parents=True, exist_ok=True)
            target = _free_name(target)
            try:
                os.link(entry, target, follow_symlinks=False)
            except (OSError, NotImplementedError):
                shutil.copy2(entry, target, follow_symlinks=False)


def _free_name(path: Path) -> Path:
    while os.path.lexists(path):
        path = path.with_stem(f"{path.stem}-kept")
    return path


def _swap_in(draft: Path, folder: Path) -> None:
    if not folder.exists():
        _patiently(lambda: draft.rename(folder))
    elif not _exchange(draft, folder):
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


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. False if the system or the file system cannot."""
    if sys.platform == "win32":
        return False
    libc, swap, current_folder = ctypes.CDLL(None), 2, -100
    one, other = os.fsencode(first), os.fsencode(second)
    if sys.platform == "linux" and hasattr(libc, "renameat2"):
        return libc.renameat2(current_folder, one, current_folder, other, swap) == 0
    return hasattr(libc, "renamex_np") and libc.renamex_np(one, other, swap) == 0
