"""The text of a case.toml in which every key says what it means or why it was assumed."""

import shutil
import textwrap
from collections.abc import Iterable, Iterator, MutableMapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, Item, Table

from ieng.case.case_file import CaseFile
from ieng.case.folder import CASE_FILE
from ieng.errors import InputError
from ieng.files.folders import filling_folder, has_content, plain_errors
from ieng.files.networks.read import (
    SIMBENCH_PREFIX,
)
from ieng.messages import section_at

PROFILES_FILE = "profiles.csv"


@dataclass(frozen=True)
class Key:
    """A setting. `assumed` says why the value is a guess, if it is one."""

    name: str
    value: Any
    assumed: str = ""
    is_offered: bool = False  # and so commented out


@dataclass(frozen=True)
class Block:
    """A TOML table: its header, such as "[power]", its keys and the comments above it."""

    header: str
    keys: tuple[Key, ...] = ()
    comments: tuple[str, ...] = ()
    is_commented_out: bool = False


def values(keys: Iterable[Key]) -> dict[str, Any]:
    """The keys as plain settings."""
    return {key.name: key.value for key in keys}


def render(blocks: Iterable[Block]) -> str:
    """The TOML text of the blocks."""
    paragraphs = []
    for block in blocks:
        comments = [line for text in block.comments for line in _comment_lines(text)]
        lines = [block.header] * bool(block.header) + [
            _line(key, block.header) for key in block.keys
        ]
        if block.is_commented_out:
            lines = [f"# {line}" for line in lines]
        paragraphs.append("\n".join(comments + lines))
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def explain_keys(table: MutableMapping[str, Any], *path: str) -> None:
    """Give each key of a tomlkit document its meaning, unless it has a comment already."""
    for name, item in list(table.items()):
        if isinstance(item, AoT | Table):
            for entry in item if isinstance(item, AoT) else [item]:
                explain_keys(entry, *path, name)
        elif isinstance(item, Item) and not item.trivia.comment and (text := _meaning(path, name)):
            item.comment(text)
            item.trivia.comment_ws = "  "


def _meaning(path: Sequence[str], name: str) -> str:
    field = section_at(CaseFile, path).model_fields.get(name)
    return ((field and field.description) or "").partition(" Default:")[0].replace("`", "")


def _line(key: Key, header: str) -> str:
    path = header.strip("[]").split(".")
    comment = f"ASSUMED: {key.assumed}" if key.assumed else _meaning(path, key.name)
    line = "# " * key.is_offered + f"{key.name} = {_inline(key.value).as_string()}"
    return f"{line}  # {_printable(comment)}" if comment else line


def _inline(value: Any) -> Item:
    if isinstance(value, dict):
        (table := tomlkit.inline_table()).update(value)
        return table
    if isinstance(value, list):
        (array := tomlkit.array()).extend(map(_inline, value))
        return array
    return tomlkit.item(value)


def _comment_lines(text: str) -> list[str]:
    return textwrap.wrap(_printable(text), 100, initial_indent="# ", subsequent_indent="#   ")


def _printable(text: str) -> str:
    """A line break in a name from the user's files would end the comment."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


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
    reserved = {CASE_FILE, PROFILES_FILE} if inputs else {CASE_FILE}
    with plain_errors(folder):
        _check_free(folder, reserved, inputs)
    with filling_folder(folder, last=CASE_FILE) as draft:
        yield CaseFiles(folder.resolve(), draft, reserved)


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
