"""The schema of case.toml: the settings, and the keys that say which files to read and how."""

import codecs
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import tomli
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from ieng.case.data import StepMinutes
from ieng.case.plant import describes_plant
from ieng.case.settings import GasSettings, PowerSettings, Settings, Uncertainty
from ieng.devices.flexible_load.sessions import Session
from ieng.devices.flexible_load.spec import FlexibleLoad
from ieng.errors import InputError
from ieng.files import raw
from ieng.files.raw import CASE_FILE_BYTES
from ieng.files.tables.table_format import TableFormat
from ieng.messages import raise_problems, validated_leniently
from ieng.schema import Name, Section, fold

FORMAT = 1

_WHAT_A_CASE_IS = "A case is a case.toml that names the network files; `ieng init` writes one."


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("is not a time zone; write one such as 'Europe/Brussels'") from None
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | dict) else value


class TableFile(Section):
    """A table over time, with whatever its reader cannot tell by itself."""

    file: Name
    """CSV or Excel, relative to case.toml."""
    sheet: str | int | None = None
    """A sheet of a workbook."""
    encoding: str | None = None
    """Such as `"cp1250"`."""
    separator: str | None = None
    """Such as `";"`."""
    decimal: str | None = None
    """The decimal mark, `"."` or `","`."""
    day_first: bool | None = None
    """True if 03/04/2025 is in April."""
    timezone: TimeZone | None = None
    """For this file's times, unless its rows or its header state their zone."""
    columns: dict[str, str] = Field(default_factory=dict)
    """As `{ new_name = "Header in file" }`. Only these are read. A unique start is enough."""
    time_column: Annotated[tuple[Name, ...], BeforeValidator(_as_list), Field(max_length=2)] = ()
    """The header of the times, or two headers, as in `["Date", "Hour"]`."""
    stamps: Literal["start", "middle", "end"] | None = None
    """Which moment of its step a time gives: `"start"`, `"middle"` or `"end"`."""
    where: dict[str, Annotated[str, BeforeValidator(str)]] = Field(default_factory=dict)
    """Only the rows with these values, as in `{ Area = "DK1" }`. Unique words are enough."""
    units: dict[str, str] = Field(default_factory=dict)
    """As `{ name = "ct/kWh" }`, where a header has no unit or a wrong one. `"1"` changes
    nothing."""

    def table_format(self, case: "CaseFile") -> TableFormat:
        headers = {fold(name): header for name, header in self.columns.items()}
        units = {headers.get(fold(name), name): unit for name, unit in self.units.items()}
        keys = self.model_dump(exclude={"file", "columns", "units"})
        return TableFormat(
            **keys, units=units, case_timezone=case.timezone, step_minutes=case.step_minutes
        )


def _as_table(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


PathOrTable = Annotated[TableFile, BeforeValidator(_as_table)]


def _session_form(value: Any) -> str:
    return "list" if isinstance(value, list | tuple) else "file"


class FlexibleLoadEntry(FlexibleLoad):
    sessions: Annotated[
        Annotated[tuple[Session, ...], Tag("list")] | Annotated[PathOrTable, Tag("file")],
        Discriminator(_session_form),
    ] = ()  # type: ignore[assignment]
    """A list of sessions, or a path or a file table with a row for each."""


class PowerSection(PowerSettings):
    flexible_load: tuple[FlexibleLoadEntry, ...] = ()
    network: Name
    """A pandapower, MATPOWER or multinet file, `"simbench:CODE"` or `"bundled:NAME"`."""
    use_network_profiles: bool = True
    """Use the year 2016 that a SimBench net carries."""


class GasSection(GasSettings):
    network: Name | None
    """A pandapipes or multinet file, or `"bundled:NAME"`. Default: required, except in a plant."""

    @model_validator(mode="before")
    @classmethod
    def _plant_needs_neither(cls, keys: Any) -> Any:
        is_plant = describes_plant(keys) and "network" not in keys
        return {"network": None, "price_per_mwh": 0.0} | keys if is_plant else keys


class UncertaintySection(Uncertainty):
    history: PathOrTable | None = None
    """A path or a file table, with the columns `<group>_forecast` and `<group>_actual`."""


class CaseFile(Settings):
    format: int = FORMAT
    """The version of the case format."""
    name: str | None = None
    """A title for results. Default: the folder's."""
    profiles: Annotated[tuple[PathOrTable, ...], BeforeValidator(_as_list)] = ()
    """A path, a file table, or a list of either. Default: SimBench's, else one hour as in the
    nets."""
    timezone: TimeZone | None = None
    """For times without a UTC offset, and for counting days. Default: the files' own."""
    step_minutes: StepMinutes | None = None
    """Finer values are averaged, and coarser ones repeated. With it, rows may be numbered.
    Default: the finest; 60 for one row."""
    power: PowerSection | None = None
    gas: GasSection | None = None
    uncertainty: UncertaintySection | None = None

    def settings(self, sessions: Mapping[int, Sequence[Session]]) -> Settings:
        """Without the keys about files. `sessions` are those from files, by the load's place."""
        keys: dict[str, Any] = dict.fromkeys(Settings.model_fields, True)
        keys["power"] = set(PowerSettings.model_fields)
        keys["gas"] = set(GasSettings.model_fields)
        keys["uncertainty"] = set(Uncertainty.model_fields)
        stated = self.model_dump(include=keys, exclude_unset=True)
        for at, own in sessions.items():
            stated["power"]["flexible_load"][at]["sessions"] = own
        return Settings.model_validate(stated)


def read_case_file(path: Path) -> tuple[CaseFile, list[str]]:
    """The file's keys, and a problem for each unknown one. Any other fault is raised."""
    data = _parsed(read_case_text(path), path)
    version = data.get("format", FORMAT)
    if str(version) != str(FORMAT):
        raise InputError(
            f"{path}: format = {version!r} is not supported. This release of ieng reads "
            f"format = {FORMAT}; a later format needs a later release."
        )
    case_file, problems = validated_leniently(CaseFile, data, str(path))
    if case_file.power is None and case_file.gas is None:
        raise_problems(
            [*problems, f"{path}: there is no network. Add a [power] or a [gas] section."]
        )
    return case_file, problems


def read_case_text(path: Path) -> str:
    content = raw.read_bytes(path)
    if content.startswith((raw.ZIP_START, raw.OLD_EXCEL_START)):
        raise InputError(f"{path} is not a case file. {_WHAT_A_CASE_IS}")
    CASE_FILE_BYTES.require(len(content), str(path))
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return raw.decode(content, path, "UTF-16" if is_utf16 else "UTF-8")


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomli.loads(text)  # unlike Python's own copy of it, it limits dotted keys
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a case file.") from None
    except ValueError as error:
        advice = _WHAT_A_CASE_IS
        if path.suffix.casefold() == ".toml":
            advice = "Text needs quotes, decimals a point, and paths forward slashes."
            if at := re.search(r"at line (\d+)", str(error)):  # repr shows what an editor hides
                line = text.split("\n")[int(at[1]) - 1].rstrip("\r")
                advice = f"The line is {line[:80]!r}. {advice}"
        raise InputError(f"{path} is not valid TOML: {error}. {advice}") from None
