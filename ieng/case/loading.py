"""Read a case from its files."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from ieng import networks
from ieng.case.case import Case, Origins
from ieng.case.case_file import CaseFile, TableFile, read_case_file
from ieng.case.checks import case_problems
from ieng.case.frames import as_date
from ieng.case.messages import listing, raise_problems, suggestion
from ieng.errors import InputError
from ieng.files.networks import read_gas_net, read_power_net, simbench_profiles
from ieng.files.profiles import combine_profiles
from ieng.files.tables import TableFormat, read_time_table

CASE_FILE = "case.toml"
BUNDLED = "bundled:"
SIMBENCH = "simbench:"


def load_case(
    source: str | os.PathLike[str], *, day: date | str | None = None, allow_gaps: bool = False
) -> Case:
    """Read and check a case, given its folder, its TOML file or the name of a bundled one.

    With `allow_gaps`, whatever depends on the steps is checked only by `Case.on_day`, so that a
    long case is read once and a gap spoils only its own day.
    """
    path = case_path(source)
    day = None if day is None else as_date(day)
    case_file = read_case_file(path)
    files = _Files(path, case_file)
    power, gas, tables, history = files.read_all()
    profiles = combine_profiles(tables, needed=(), day=day, step_minutes=case_file.step_minutes)
    case = Case(
        power,
        gas,
        profiles,
        name=case_file.name
        or (path.resolve().parent.name if path.name == CASE_FILE else path.stem),
        history=history,
        settings=case_file.settings(),
    )
    if len(case.times) == 1 and case_file.step_minutes:
        case.step_h = case_file.step_minutes / 60
    case.sources = tuple(dict.fromkeys(file.resolve() for file in (path, *files.paths)))
    case.origins = files.origins(tables)
    raise_problems(case_problems(case, allow_gaps=allow_gaps))
    return case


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
    if str(source) in networks.bundled_cases():
        return networks.case_folder(str(source)) / CASE_FILE
    if path.is_dir():
        raise InputError(f"{path} holds no {CASE_FILE}. `ieng init` writes one.")
    raise InputError(
        f"There is no folder, file or bundled case '{source}'. "
        + suggestion(str(source), networks.bundled_cases())
    )


@dataclass
class _Files:
    """Reads every file that a case names, so that one bad file does not hide the next."""

    toml: Path
    case_file: CaseFile
    paths: list[Path] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def read_all(self) -> tuple[Any, Any, dict[str, pd.DataFrame], pd.DataFrame | None]:
        spec = self.case_file
        power = self._attempt(self._net, "power", spec.power.network) if spec.power else None
        gas = self._attempt(self._net, "gas", spec.gas.network) if spec.gas else None
        tables = self._network_profiles(power)
        for number, entry in enumerate(spec.profiles, start=1):
            label = str(self._path(entry.file))
            label += f" (entry {number} of profiles)" if label in tables else ""
            tables[label] = self._attempt(self._table, "profiles", entry)
        history = None
        if spec.power and spec.uncertainty and spec.uncertainty.history:
            history = self._attempt(self._table, "uncertainty.history", spec.uncertainty.history)
        if not tables and not self.problems:
            self.problems.append(f'{self.toml}: profiles is required. Add profiles = "FILE.csv".')
        raise_problems(self.problems)
        return power, gas, tables, history

    def origins(self, tables: dict[str, pd.DataFrame]) -> Origins:
        spec = self.case_file
        history = spec.uncertainty.history if spec.uncertainty else None
        return Origins(
            settings=str(self.toml),
            power=self._label(spec.power.network) if spec.power else Origins.power,
            gas=self._label(spec.gas.network) if spec.gas else Origins.gas,
            profiles=listing(tables),
            history=self._label(history.file) if history else Origins.history,
            columns={name: label for label, table in tables.items() for name in table.columns},
        )

    def _attempt(self, read: Callable[[str, Any], Any], key: str, value: object) -> Any:
        try:
            return read(key, value)
        except InputError as error:
            self.problems.append(str(error))
            return None

    def _net(self, carrier: str, source: str) -> Any:
        if source.startswith(BUNDLED):
            builders = networks.net_builders(carrier)
            name = source.removeprefix(BUNDLED)
            if name not in builders:
                raise InputError(
                    f"{self.toml}: there is no bundled {carrier} network '{name}'. "
                    + suggestion(name, builders)
                )
            return builders[name]()
        if carrier == "power" and source.startswith(SIMBENCH):
            return read_power_net(source)
        path = self._existing(f"{carrier}.network", source)
        return read_power_net(path) if carrier == "power" else read_gas_net(path)

    def _network_profiles(self, power: Any) -> dict[str, pd.DataFrame]:
        """Take SimBench's year of profiles out of the net, which is copied often."""
        section = self.case_file.power
        if section is None or power is None or not isinstance(power.get("profiles"), dict):
            return {}
        tables = {}
        if section.use_network_profiles:
            tables[self._label(section.network)] = simbench_profiles(power)
        else:
            for table in ("load", "sgen", "gen"):
                power[table] = power[table].drop(columns="profile", errors="ignore")
        del power["profiles"]
        return tables

    def _table(self, key: str, entry: TableFile) -> pd.DataFrame:
        path = self._existing(key, entry.file)
        table_format = TableFormat(
            sheet=entry.sheet,
            encoding=entry.encoding,
            separator=entry.separator,
            decimal=entry.decimal,
            day_first=entry.day_first,
            timezone=entry.timezone or self.case_file.timezone,
        )
        table = read_time_table(path, table_format)
        if self.case_file.timezone:
            table = table.tz_convert(self.case_file.timezone)
        return _chosen_columns(table, entry.columns, path) if entry.columns else table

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
        return source if source.startswith((BUNDLED, SIMBENCH)) else str(self._path(source))


def _chosen_columns(table: pd.DataFrame, headers: dict[str, str], path: Path) -> pd.DataFrame:
    spelling = {_plain(name): name for name in table.columns}
    raise_problems(
        [
            f"{path}: there is no column '{header}'. {suggestion(header, table.columns)}"
            for header in headers.values()
            if _plain(header) not in spelling
        ]
    )
    chosen = [spelling[_plain(header)] for header in headers.values()]
    return table[chosen].set_axis(list(headers), axis="columns")


def _plain(header: str) -> str:
    return " ".join(header.casefold().split())
