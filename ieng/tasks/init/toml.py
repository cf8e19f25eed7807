"""The text of a case.toml in which every key says what it means or why it was assumed."""

import shutil
import tempfile
import textwrap
from collections.abc import Iterable, Iterator, MutableMapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, Item, Table

from ieng.case.loading import CASE_FILE
from ieng.errors import InputError
from ieng.files.folders import has_content, nearest_existing
from ieng.files.networks.read import (
    SIMBENCH_PREFIX,
)

_MEANINGS = {
    "format": "version of the case format",
    "currency": "a label; nothing is converted",
    "timezone": "for times without a UTC offset, and for counting days",
    "step_minutes": "finer profiles are averaged, coarser ones held",
    "profiles": "one row for each step, which starts at its time",
    "file": "relative to this file",
    "columns": "profile name = header in the file",
    "network": "relative to this file",
    "import_price_per_mwh": "at each ext_grid; a number or a profile column",
    "export_price_per_mwh": "at each ext_grid; may be a feed-in tariff",
    "max_export_mw": "what each ext_grid may take back",
    "curtailment_cost_per_mwh": "for generation that is available and not used",
    "use_opf_data": "the network's costs and controllable elements count, as in runopp",
    "min_vm_pu": "at every bus; overrides the network's column",
    "max_vm_pu": "at every bus; overrides the network's column",
    "max_loading_percent": "of every line and transformer",
    "index": "a row of net.storage, or a list of rows",
    "symmetric_rating": "charges and discharges at the larger of its two ratings",
    "efficiency_percent": "one way; for gas, on the higher heating value",
    "wear_cost_per_mwh": "per MWh of electricity",
    "price_per_mwh": "at each gate, on the higher heating value",
    "hhv_kwh_per_kg": "higher heating value of the natural gas",
    "max_h2_percent": "by volume, at every junction",
    "min_p_bar": "gauge, at every junction",
    "max_p_bar": "gauge, at every junction",
    "bus": "index in net.bus",
    "junction": "index in net.junction",
    "max_p_mw": "rated power",
    "max_e_mwh": "capacity",
    "soc_percent": "level at the start, and at the end unless end_soc_percent is given",
    "load_percent": "half-width of the band around the forecast",
    "sgen_percent": "half-width of the band around the forecast",
    "budget": "at most this many steps deviate, in each group",
    "criterion": "both gain in every outcome; or expected_gain, or worst_cost",
    "power_weight": "the power operator's share of the surplus",
}

PROFILES_FILE = "profiles.csv"


@dataclass(frozen=True)
class Key:
    """A setting. `assumed` says why the value is a guess, if it is one."""

    name: str
    value: Any
    assumed: str = ""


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
        lines = [block.header] * bool(block.header) + [_line(key) for key in block.keys]
        if block.is_commented_out:
            lines = [f"# {line}" for line in lines]
        paragraphs.append("\n".join(comments + lines))
    return "\n\n".join(filter(None, paragraphs)) + "\n"


def explain_keys(table: MutableMapping[str, Any]) -> None:
    """Give each key of a tomlkit document its meaning, unless it has a comment already."""
    for name, item in list(table.items()):
        if isinstance(item, AoT):
            for entry in item:
                explain_keys(entry)
        elif isinstance(item, Table):
            explain_keys(item)
        elif isinstance(item, Item) and name in _MEANINGS and not item.trivia.comment:
            item.comment(_MEANINGS[name])
            item.trivia.comment_ws = "  "


def _line(key: Key) -> str:
    value: Any = key.value
    if isinstance(value, dict):
        value = tomlkit.inline_table()
        value.update(key.value)
    comment = f"ASSUMED: {key.assumed}" if key.assumed else _MEANINGS.get(key.name)
    line = f"{key.name} = {tomlkit.item(value).as_string()}"
    return f"{line}  # {_printable(comment)}" if comment else line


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
