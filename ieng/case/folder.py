"""A case as a folder of files, and back."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from ieng.case.assumptions import marked_toml, read_assumptions
from ieng.case.bundled import bundled_cases, case_folder
from ieng.case.bundled_nets import BUNDLED_NETS
from ieng.case.case import Case
from ieng.case.case_file import FORMAT, CaseFile, TableFile, read_case_file, read_case_text
from ieng.case.checks import case_problems, equipment_problems
from ieng.case.column_units import (
    evident_currency,
    gas_equivalents,
    history_targets,
    profile_targets,
    stated_units,
    under_wanted_names,
)
from ieng.case.data import Origins, as_date, single_step
from ieng.case.net_profiles import (
    carries_profiles,
    drop_profiles,
    take_profiles,
    with_controller_series,
)
from ieng.case.plant import has_pipes, plant_net
from ieng.case.series import EXPORT_PRICE, PROFILED, profile_names, used_columns
from ieng.case.session_files import load_sessions, write_sessions
from ieng.case.settings import Settings
from ieng.devices.flexible_load.sessions import Session
from ieng.devices.flexible_load.spec import FLEXIBLE_LOAD
from ieng.errors import InputError
from ieng.files.folders import filling_folder, has_content, plain_errors
from ieng.files.networks.read import (
    SIMBENCH_PREFIX,
    read_gas_net,
    read_power_net,
    write_net,
)
from ieng.files.notices import collected_notices
from ieng.files.profiles import combine_profiles, pick_columns, require_complete
from ieng.files.tables.numbers import flaws_of
from ieng.files.tables.read import read_time_table, write_csv
from ieng.files.tables.table_format import TableFormat
from ieng.files.tables.units import in_units
from ieng.messages import listing, problems_in, raise_problems, suggestion
from ieng.schema import Section, fold

CASE_FILE = "case.toml"
BUNDLED_PREFIX = "bundled:"
_SESSIONS = "sessions-{}.csv"
_NET_SUFFIXES = (
    *(".json", ".m", ".mat", ".xlsx", ".xls", ".sqlite", ".db", ".uct", ".ucte", ".zip"),
    *(".p", ".pkl", ".pickle"),
)


def load_case(
    source: str | os.PathLike[str], *, day: date | str | None = None, allow_gaps: bool = False
) -> Case:
    """Read and check a case, given its folder, its TOML file or the name of a bundled one.

    The file of a power net alone is a case of one hour, with `use_opf_data`.
    With `allow_gaps`, whatever depends on the steps is checked only by `Case.on_day`, so that a
    long case is read once and a gap spoils only its own day.
    """
    case, problems = read_case(source, day=day, allow_gaps=allow_gaps)
    raise_problems(problems)
    return case


def read_case(
    source: str | os.PathLike[str], *, day: date | str | None = None, allow_gaps: bool = False
) -> tuple[Case, list[str]]:
    """As much of a case as can be read, and its problems. Raises only if it has no net at all.

    A case that comes with problems may lack a net or its profiles, and must not be run.
    """
    day = None if day is None else as_date(day)
    with collected_notices() as notices:
        path = case_path(source)
        is_net = path.suffix.casefold() in _NET_SUFFIXES
        case, problems = _read_net(path, day) if is_net else _read(path, day, allow_gaps)
    case.origins = replace(case.origins, notices=tuple(notices))
    return case, problems


def _read_net(path: Path, day: date | None) -> tuple[Case, list[str]]:
    """A power net alone is one hour, with the data that runopp would use."""
    case = Case(read_power_net(path), name=path.stem, use_opf_data=True, use_network_profiles=False)
    case.sources = (path.resolve(),)
    case.origins = Origins(settings=str(path), power=str(path))
    return case, [*_no_day(path, day), *case_problems(case)]


def _no_day(path: Path, day: date | None) -> list[str]:
    return [f"{path} has no profiles, and so no day {day}. Leave the day out."] if day else []


def _read(path: Path, day: date | None, allow_gaps: bool) -> tuple[Case, list[str]]:
    case_file, problems = read_case_file(path)
    files = _Files(path, case_file)
    power, gas, tables, history = files.read_all()
    settings = case_file.settings(files.sessions())
    problems += files.problems
    if power is None and gas is None:
        raise_problems(problems)
    tables = _under_wanted_names(tables, settings, power, gas)
    case = Case(
        power,
        gas,
        _blank_row(tables) if tables or case_file.profiles else None,
        name=_default_name(path) if case_file.name is None else case_file.name,
        history=history,
        settings=settings,
    )
    case.sources = tuple(dict.fromkeys(file.resolve() for file in (path, *files.paths)))
    case.origins = files.origins(tables)
    case.assumptions = read_assumptions(read_case_text(path), case.settings)
    if "currency" not in case.settings.model_fields_set and (code := evident_currency(case)):
        case.settings = case.settings.model_copy(update={"currency": code})
    if not files.are_tables_whole or (files.problems and not tables):
        return case, problems + equipment_problems(case)
    if case_file.step_minutes:
        case.step_h = case_file.step_minutes / 60  # a single row cannot show it
    if not tables:
        return case, [*problems, *_no_day(path, day), *case_problems(case)]
    try:
        case.profiles = _joined(tables, case, day, case_file.step_minutes, allow_gaps)
    except InputError as error:
        return case, [*problems, *case_problems(case, allow_gaps=True), *problems_in(error)]
    case.profiles = with_controller_series(case)
    return case, problems + case_problems(case, allow_gaps=allow_gaps)


def case_path(source: str | os.PathLike[str]) -> Path:
    """The TOML file that `source` stands for. A case on disk wins over a bundled one."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A case is a path or a name, not a {type(source).__name__}.")
    path = Path(source)
    try:
        for candidate in (path, path / CASE_FILE):
            if candidate.is_file():
                return candidate
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if str(source) in bundled_cases():
        return case_folder(str(source)) / CASE_FILE
    if (inner := path / "case" / CASE_FILE).is_file():  # as in a result's folder
        raise InputError(f"{path} holds no {CASE_FILE}. Did you mean {inner.parent}?")
    if path.is_dir():
        raise InputError(f"{path} holds no {CASE_FILE}. `ieng init` writes one.")
    raise InputError(
        f"There is no folder, file or bundled case '{source}'. "
        + suggestion(str(source), bundled_cases())
    )


@dataclass
class _Files:
    """Reads every file that a case names, so that one bad file does not hide the next."""

    toml: Path
    case_file: CaseFile
    paths: list[Path] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    formats: dict[Path, TableFormat] = field(default_factory=dict)
    are_tables_whole: bool = True

    def read_all(self) -> tuple[Any, Any, dict[str, pd.DataFrame], pd.DataFrame | None]:
        spec = self.case_file
        power = self._attempt(self._net, "power", spec.power.network) if spec.power else None
        gas = None
        if spec.gas:
            source = spec.gas.network
            gas = self._attempt(self._net, "gas", source) if source else plant_net()
        tables = self._network_profiles(power)
        net_problems = len(self.problems)
        for number, entry in enumerate(spec.profiles, start=1):
            label = str(self._path(entry.file))
            label += f" (entry {number} of profiles)" if label in tables else ""
            if (table := self._attempt(self._table, "profiles", entry)) is not None:
                tables[label] = table
        history = None
        if spec.power and spec.uncertainty and spec.uncertainty.history:
            history = self._attempt(self._history, "uncertainty.history", spec.uncertainty.history)
        self.are_tables_whole = len(self.problems) == net_problems
        return power, gas, tables, history

    def sessions(self) -> dict[int, Sequence[Session]]:
        return {
            at: self._attempt(self._sessions, "sessions", load.sessions) or ()
            for at, load in enumerate(self.case_file.at("power.flexible_load") or ())
            if isinstance(load.sessions, TableFile)
        }

    def origins(self, tables: dict[str, pd.DataFrame]) -> Origins:
        spec = self.case_file
        history = spec.uncertainty.history if spec.uncertainty else None
        return Origins(
            settings=str(self.toml),
            power=self._label(spec.power.network) if spec.power else Origins.power,
            gas=self._label(spec.gas.network) if spec.gas and spec.gas.network else Origins.gas,
            profiles=listing(tables) if tables else "a case without profiles",
            history=self._label(history.file) if history else Origins.history,
            columns={name: label for label, table in tables.items() for name in table.columns},
            formats=self.formats,
            units={n: u for table in tables.values() for n, u in flaws_of(table).units.items()},
        )

    def _attempt(self, read: Callable[[str, Any], Any], key: str, value: object) -> Any:
        try:
            return read(key, value)
        except InputError as error:
            self.problems += problems_in(error)
            return None

    def _net(self, carrier: str, source: str) -> Any:
        if source.startswith(BUNDLED_PREFIX):
            builders = BUNDLED_NETS[carrier]
            name = source.removeprefix(BUNDLED_PREFIX)
            if name not in builders:
                raise InputError(
                    f"{self.toml}: there is no bundled {carrier} network '{name}'. "
                    + suggestion(name, builders)
                )
            with warnings.catch_warnings(action="ignore"):  # about the libraries' own files
                return builders[name]()
        if carrier == "power" and source.startswith(SIMBENCH_PREFIX):
            return read_power_net(source)
        path = self._existing(f"{carrier}.network", source)
        return read_power_net(path) if carrier == "power" else read_gas_net(path)

    def _network_profiles(self, power: Any) -> dict[str, pd.DataFrame]:
        section = self.case_file.power
        if section is None or not carries_profiles(power):
            return {}
        if section.use_network_profiles:
            return {self._label(section.network): take_profiles(power)}
        drop_profiles(power)
        return {}

    def _table(self, key: str, entry: TableFile) -> pd.DataFrame:
        path = self._existing(key, entry.file)
        table_format = entry.table_format(self.case_file)
        self.formats[path.resolve()] = table_format
        table = read_time_table(path, table_format)
        return pick_columns(table, entry.columns, str(path)) if entry.columns else table

    def _sessions(self, key: str, entry: TableFile) -> Sequence[Session]:
        return load_sessions(self._existing(key, entry.file), entry)

    def _history(self, key: str, entry: TableFile) -> pd.DataFrame:
        table = self._table(key, entry)
        return in_units(table, history_targets(table), self._label(entry.file))

    def _existing(self, key: str, name: str) -> Path:
        path = self._path(name)
        if not os.path.isfile(path):  # noqa: PTH113  Path.is_file raises for an impossible name
            raise InputError(
                f"{self.toml}: {key} names {path}, which is not a file. "
                "Paths are relative to the TOML file."
            )
        self.paths.append(path)
        return path

    def _path(self, name: str) -> Path:
        return self.toml.parent / name

    def _label(self, source: str) -> str:
        return (
            source
            if source.startswith((BUNDLED_PREFIX, SIMBENCH_PREFIX))
            else str(self._path(source))
        )


def _joined(
    tables: dict[str, pd.DataFrame],
    case: Case,
    day: date | None,
    step_minutes: float | None,
    allow_gaps: bool,
) -> pd.DataFrame:
    """Which columns must be whole depends on the nets, so the profiles are joined last."""
    needed = used_columns(case)
    for label, table in tables.items():
        text = flaws_of(table).text_columns.keys() - set(table.columns)
        require_complete(table, text.intersection(needed), label)
    targets = profile_targets(case)
    tables = {
        label: in_units(table, targets, label, gas_equivalents(case))
        for label, table in tables.items()
    }
    return combine_profiles(
        tables, needed=() if allow_gaps else needed, day=day, step_minutes=step_minutes
    )


def _under_wanted_names(
    tables: dict[str, pd.DataFrame], settings: Settings, *nets: Any
) -> dict[str, pd.DataFrame]:
    wanted = {*PROFILED, EXPORT_PRICE, *settings.column_keys().values()}
    for net, table in product(filter(None, nets), PROFILED):
        wanted.update(profile_names(net.get(table, pd.DataFrame())))
    folded = set(map(fold, wanted))
    taken = {fold(header) for table in tables.values() for header in table}
    return {label: under_wanted_names(table, folded, taken) for label, table in tables.items()}


def _blank_row(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One step with no values, under every header that the files have."""
    headers = [
        name for table in tables.values() for name in (*table, *flaws_of(table).text_columns)
    ]
    return pd.DataFrame(index=pd.DatetimeIndex([0]), columns=list(dict.fromkeys(headers)))


def _default_name(path: Path) -> str:
    return path.resolve().parent.name if path.name == CASE_FILE else path.stem


def save_case(case: Case, folder: str | os.PathLike[str]) -> None:
    """Write the case into a new or empty folder, whole or not at all."""
    path = Path(folder)
    with plain_errors(path):
        if path.exists() and (not path.is_dir() or has_content(path)):
            raise InputError(f"{path} exists and is not an empty folder. Choose another.")
    with filling_folder(path, last="case.toml") as draft:
        _write(case, draft)


def _write(case: Case, folder: Path) -> None:
    if _has_profiles(case):
        write_csv(case.profiles, folder / "profiles.csv")
    if case.power is not None:
        write_net(case.power, folder / "power.json")
    if has_pipes(case):
        write_net(case.gas, folder / "gas.json")
    for number, load in enumerate(case.settings.entries(FLEXIBLE_LOAD), start=1):
        if load.sessions:
            write_sessions(load.sessions, folder / _SESSIONS.format(number))
    if case.history is not None and case.settings.uncertainty:
        write_csv(case.history, folder / "history.csv")
    text = marked_toml(_document(case), case.assumptions, case.settings)
    (folder / "case.toml").write_text(text, encoding="utf-8")


def _has_profiles(case: Case) -> bool:
    return not case.profiles.equals(single_step())


def _document(case: Case) -> dict[str, Any]:
    document: dict[str, Any] = {
        "format": FORMAT,
        "name": case.name,
        "currency": case.settings.currency,
        "profiles": "profiles.csv",
    }
    if not _has_profiles(case):
        del document["profiles"]
    if units := stated_units(case):
        document["profiles"] = [{"file": "profiles.csv", "units": units}]
    # Offsets alone do not say when the clocks change, nor one row how long its step is.
    if zone := getattr(case.times.tz, "key", None) or getattr(case.times.tz, "zone", None):
        document["timezone"] = zone
    if len(case.times) == 1:
        document["step_minutes"] = 60 * case.step_h
    document |= _stated(case.settings)
    for carrier in ("power", "gas"):
        if carrier in document and (carrier == "power" or has_pipes(case)):
            document[carrier] = {"network": f"{carrier}.json"} | document[carrier]
    for number, load in enumerate(document.get("power", {}).get("flexible_load", ()), start=1):
        if "sessions" in load:
            load["sessions"] = _SESSIONS.format(number)
    if case.history is not None and "uncertainty" in document:
        document["uncertainty"]["history"] = "history.csv"
    return document


def _stated(value: Any) -> Any:
    """Settings as plain data, without the keys that were left to their defaults."""
    if isinstance(value, tuple):
        return [_stated(item) for item in value]
    if isinstance(value, dict):
        return {key: _stated(item) for key, item in value.items()}
    if not isinstance(value, Section):
        return value
    return {
        key: _stated(item)
        for key, item in value
        if key in value.model_fields_set and item not in (None, (), {})
    }
