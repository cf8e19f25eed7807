"""The folder of a new case, which is written whole and overwrites nothing."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ieng.case.loading import CASE_FILE
from ieng.errors import InputError
from ieng.files.folders import has_content, nearest_existing
from ieng.files.networks.read import (
    SIMBENCH_PREFIX,
)

PROFILES_FILE = "profiles.csv"


class CaseFiles:
    """The files of a case in the making. They wait in `draft` until all are written."""

    def __init__(self, folder: Path, draft: Path, reserved: set[str]) -> None:
        self.folder, self.draft, self._reserved = folder, draft, reserved
        self._copies: dict[Path, str] = {}

    def copy(self, source: Path | str, base: Path = Path()) -> str:
        """Take a file into the case, and give the name by which case.toml finds it."""
        if str(source).lower().startswith(SIMBENCH_PREFIX):
            return SIMBENCH_PREFIX + str(source)[len(SIMBENCH_PREFIX) :]
        path = (base / source).absolute()
        if path.parent.resolve() == self.folder:
            return path.name
        if path not in self._copies:
            self._copies[path] = self.unused_name(path.name)
            shutil.copyfile(path, self.draft / self._copies[path])
        return self._copies[path]

    def unused_name(self, name: str) -> str:
        while (
            name in self._reserved or (self.draft / name).exists() or (self.folder / name).exists()
        ):
            name = f"{Path(name).stem}-2{Path(name).suffix}"
        return name


@contextmanager
def new_case_folder(folder: Path, inputs: list[Path]) -> Iterator[CaseFiles]:
    """Fill a folder that is new, empty or the home of an input. Nothing is overwritten."""
    target = folder.resolve()
    reserved = {CASE_FILE, PROFILES_FILE} if inputs else {CASE_FILE}
    try:
        _check_free(folder, reserved, inputs)
        home = nearest_existing(target)
        with tempfile.TemporaryDirectory(prefix=".ieng-init-", dir=home) as draft:
            yield CaseFiles(target, Path(draft), reserved)
            target.mkdir(parents=True, exist_ok=True)
            # case.toml comes last, so a folder that has it has everything.
            for file in sorted(Path(draft).iterdir(), key=lambda file: file.name == CASE_FILE):
                file.rename(target / file.name)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror or error}.") from error


def _check_free(folder: Path, names: set[str], inputs: list[Path]) -> None:
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder, new or empty.")
    present = {entry.name for entry in folder.glob("[!.]*")}
    # Windows and macOS take Profiles.csv and profiles.csv for one file.
    if clashes := sorted(name for name in present if name.casefold() in names):
        raise InputError(
            f"{folder} already has {' and '.join(clashes)}, and ieng init overwrites nothing. "
            "Name a new or empty folder."
        )
    homes = {file.absolute().parent.resolve() for file in inputs if file.is_file()}
    if present and has_content(folder) and folder.resolve() not in homes:
        raise InputError(f"{folder} is not empty. Name a new or empty folder.")
