"""The schema of case.toml: the settings, and the keys that say which files to read and how."""

import codecs
import re
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import tomli
from pydantic import AfterValidator, BeforeValidator, Field

from ieng.case.settings import GasSettings, PowerSettings, Settings, Uncertainty
from ieng.errors import InputError
from ieng.files import raw
from ieng.files.raw import CASE_FILE_BYTES, LONGEST_STEP_MINUTES, SHORTEST_STEP_MINUTES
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


def _usable_step(minutes: float) -> float:
    if not SHORTEST_STEP_MINUTES <= minutes <= LONGEST_STEP_MINUTES:
        raise ValueError(f"must be from one second to {LONGEST_STEP_MINUTES:,.0f} minutes")
    return minutes


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | dict) else value


class TableFile(Section):
    """A table over time, with whatever its reader cannot tell by itself."""

    file: Name
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    timezone: TimeZone | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    time_column: Annotated[tuple[Name, ...], BeforeValidator(_as_list), Field(max_length=2)] = ()
    stamps: Literal["start", "middle", "end"] | None = None
    where: dict[str, Annotated[str, BeforeValidator(str)]] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)

    def table_format(self, case_timezone: str | None) -> TableFormat:
        headers = {fold(name): header for name, header in self.columns.items()}
        units = {headers.get(fold(name), name): unit for name, unit in self.units.items()}
        keys = self.model_dump(exclude={"file", "columns", "units"})
        return TableFormat(**keys, units=units, case_timezone=case_timezone)


def _as_table(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


PathOrTable = Annotated[TableFile, BeforeValidator(_as_table)]


class PowerSection(PowerSettings):
    network: Name
    use_network_profiles: bool = True


class GasSection(GasSettings):
    network: Name


class UncertaintySection(Uncertainty):
    history: PathOrTable | None = None


class CaseFile(Settings):
    format: int = FORMAT
    name: str | None = None
    profiles: Annotated[tuple[PathOrTable, ...], BeforeValidator(_as_list)] = ()
    timezone: TimeZone | None = None
    step_minutes: Annotated[float, AfterValidator(_usable_step)] | None = None
    power: PowerSection | None = None
    gas: GasSection | None = None
    uncertainty: UncertaintySection | None = None

    def settings(self) -> Settings:
        """What is left without the keys about files."""
        keys: dict[str, Any] = dict.fromkeys(Settings.model_fields, True)
        keys["power"] = set(PowerSettings.model_fields)
        keys["gas"] = set(GasSettings.model_fields)
        keys["uncertainty"] = set(Uncertainty.model_fields)
        return Settings.model_validate(self.model_dump(include=keys, exclude_unset=True))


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
