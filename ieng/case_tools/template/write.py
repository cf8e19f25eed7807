"""Write a commented case to edit: from network files, or as a copy of another case."""

import logging
import shutil
import tempfile
from collections.abc import Iterator, MutableMapping
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import tomlkit

from ieng.case.case_file import FORMAT
from ieng.case.frames import as_date
from ieng.case.loading import BUNDLED_PREFIX, CASE_FILE, case_path, load_case
from ieng.case.network_profiles import carries_profiles, drop_profiles
from ieng.case_tools.template import profiles as template_profiles
from ieng.case_tools.template.converters import (
    coupled_converters,
    guessed_converters,
    retire_coupled_elements,
)
from ieng.case_tools.template.opf import has_opf_costs, opf_profiles, survey_opf
from ieng.case_tools.template.prices import Prices, read_prices
from ieng.case_tools.template.profiles import DEFAULT_DAY, Profiles
from ieng.case_tools.template.survey import Survey, battery_keys, survey_gas, survey_power
from ieng.case_tools.template.toml import Block, Key, explain_keys, render
from ieng.errors import InputError
from ieng.files.folders import has_content, nearest_existing
from ieng.files.networks.couplings import Coupling
from ieng.files.networks.read import (
    SIMBENCH_PREFIX,
    read_couplings,
    read_gas_net,
    read_power_net,
    write_net,
)
from ieng.files.networks.remarks import remarks_of, set_remarks
from ieng.files.raw import decode, read_bytes
from ieng.files.tables.read import write_csv
from ieng.files.tables.table_format import TableFormat
from ieng.messages import listing

logger = logging.getLogger(__name__)

_PROFILES_FILE = "profiles.csv"
_INTRODUCTION = (
    "Written by `ieng init`. Each guess is marked ASSUMED: put your own figure in its place, and "
    "delete the mark. Until then, every result repeats it. `ieng check` shows what is understood, "
    "and `ieng run` schedules the day."
)
_BARGAINING = Block(
    "[bargaining]",
    (Key("criterion", "sure_gain"), Key("power_weight", 0.5, "equal shares of the gain")),
)
_OPTIONAL = (
    Block(
        "[uncertainty]",
        (Key("load_percent", 5.0), Key("sgen_percent", 15.0)),
        ("For a plan that holds under forecast error, remove the # from the next three lines.",),
        is_commented_out=True,
    ),
)


def write_new_case(
    folder: Path | str,
    power: Path | str,
    gas: Path | str | None = None,
    prices: Path | str | None = None,
    day: date | str | None = None,
    *,
    price_column: str | None = None,
    price_format: TableFormat | None = None,
) -> Path:
    """Write a case for one day that the networks can carry, and return its case.toml.

    The given files are copied unchanged, but for a multinet whose controllers become devices.
    `day` picks the day of the price file.
    """
    given = [Path(file) for file in (power, gas, prices) if file is not None]
    with _new_case_folder(Path(folder), given) as files:
        day = None if day is None else as_date(day)
        nets, networks, couplings = _take_nets(power, gas, files)
        power_net = nets["power"]
        export = read_prices(Path(prices), day, price_column, price_format) if prices else None
        times = export.values.index if export else template_profiles.hours_of(day or DEFAULT_DAY)

        is_opf = has_opf_costs(power_net)
        profiles = (opf_profiles if is_opf else template_profiles.power_profiles)(power_net, times)
        keys = [Key("network", networks["power"])]
        if carries_profiles(power_net):
            keys.append(Key("use_network_profiles", False, "one day is taken from SimBench's year"))
            drop_profiles(power_net)
        surveys = [(survey_opf if is_opf else survey_power)(power_net, profiles, str(power))]
        invents_price = export is None and not is_opf
        blocks = [
            _power_block(keys, surveys[0], invents_price or export is not None),
            *(Block("[[power.storage]]", entry) for entry in battery_keys(power_net)),
        ]
        if (gas_net := nets.get("gas")) is not None:
            gas_profiles = template_profiles.gas_profiles(gas_net, times)
            surveys.append(survey_gas(gas_net, gas_profiles, str(gas or power)))
            converters = list(coupled_converters(couplings, power_net, gas_net, surveys))
            blocks.append(_gas_block(networks["gas"], surveys[1]))
            blocks += [*(converters or guessed_converters(*surveys)), _BARGAINING]

        frame = pd.concat([survey.profiles for survey in surveys], axis=1)
        if invents_price:
            frame.insert(0, "import_price", Profiles(times).shape("price"))
        write_csv(frame.loc[:, ~frame.columns.duplicated()], files.draft / _PROFILES_FILE)
        head = [_top_block(export), _profiles_block(invents_price, times[0].date(), day is None)]
        if export and prices:
            head.append(_prices_block(files.copy(prices), export))
        text = render([*head, *blocks, *_OPTIONAL])
        (files.draft / CASE_FILE).write_text(text, encoding="utf-8")
    for fault in (fault for survey in surveys for fault in survey.faults):
        logger.warning("Mend the network, or the case will not run: %s", fault)
    return Path(folder) / CASE_FILE


def write_case_from(folder: Path | str, source: Path | str) -> Path:
    """Copy a case with its comments and all its files, and return the new case.toml."""
    with _new_case_folder(Path(folder), []) as files:
        case, path = load_case(source, allow_gaps=True), case_path(source)
        document: Any = tomlkit.parse(decode(read_bytes(path), path))
        for carrier in ("power", "gas"):
            if carrier not in document:
                continue
            network = str(document[carrier]["network"])
            if network.startswith(BUNDLED_PREFIX):
                document[carrier]["network"] = name = files.unused_name(f"{carrier}.json")
                write_net(getattr(case, carrier), files.draft / name)
            else:
                document[carrier]["network"] = files.copy(network, path.parent)
        for table, key in ((document, "profiles"), (document.get("uncertainty", {}), "history")):
            if key in table:
                _copy_tables(table, key, files, path.parent)
        explain_keys(document)
        (files.draft / CASE_FILE).write_text(tomlkit.dumps(document), encoding="utf-8")
    return Path(folder) / CASE_FILE


class _CaseFiles:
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
def _new_case_folder(folder: Path, inputs: list[Path]) -> Iterator[_CaseFiles]:
    """Fill a folder that is new, empty or the home of an input. Nothing is overwritten."""
    target = folder.resolve()
    reserved = {CASE_FILE, _PROFILES_FILE} if inputs else {CASE_FILE}
    try:
        _check_free(folder, reserved, inputs)
        home = nearest_existing(target)
        with tempfile.TemporaryDirectory(prefix=".ieng-init-", dir=home) as draft:
            yield _CaseFiles(target, Path(draft), reserved)
            target.mkdir(parents=True, exist_ok=True)
            # case.toml comes last, so a folder that has it has everything.
            for file in sorted(Path(draft).iterdir(), key=lambda file: file.name == CASE_FILE):
                file.rename(target / file.name)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror or error}.") from error


def _take_nets(
    power: Path | str, gas: Path | str | None, files: _CaseFiles
) -> tuple[dict[str, Any], dict[str, str], tuple[Coupling, ...]]:
    """The nets and their names in case.toml, by carrier, and the couplings of a multinet."""
    nets = {"power": read_power_net(power)}
    is_one_file = gas is None or Path(gas).resolve() == Path(power).resolve()
    may_couple = is_one_file and remarks_of(nets["power"])
    couplings, remarks = read_couplings(power) if may_couple else ((), [])
    sources = {"power": power, "gas": power if couplings else gas}
    if sources["gas"] is not None:
        nets["gas"] = read_gas_net(sources["gas"])
    if not couplings:
        return nets, {carrier: files.copy(str(sources[carrier])) for carrier in nets}, ()
    retire_coupled_elements(couplings, nets["power"], nets["gas"])
    names = {carrier: files.unused_name(f"{carrier}.json") for carrier in nets}
    for carrier, net in nets.items():
        set_remarks(net, remarks)
        write_net(net, files.draft / names[carrier])
    return nets, names, couplings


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


def _copy_tables(parent: MutableMapping[Any, Any], key: Any, files: _CaseFiles, base: Path) -> None:
    """A table is named by a path, by a table with `file`, or by a list of either."""
    entry = parent[key]
    if isinstance(entry, str):
        parent[key] = files.copy(str(entry), base)
    else:
        for inner in ["file"] if isinstance(entry, dict) else range(len(entry)):
            _copy_tables(entry, inner, files, base)


def _top_block(export: Prices | None) -> Block:
    currency = export.currency if export else None
    keys = [
        Key("format", FORMAT),
        Key("currency", currency or "EUR", "" if currency else "only a label"),
    ]
    if export and export.timezone:
        keys.append(Key("timezone", export.timezone))
    return Block("", tuple(keys), (_INTRODUCTION,))


def _profiles_block(invents_price: bool, day: date, is_day_guessed: bool) -> Block:
    assumptions = []
    if invents_price:
        assumptions.append("import_price is invented: cheap at midday and dear in the evening.")
    if is_day_guessed:
        assumptions.append(f"the day is {day}. `ieng init --day` chooses another.")
    summary = (
        f"{_PROFILES_FILE} covers {day}, and the case runs over the time that all its profile "
        "files share. A column such as load is a factor on the network's values; one such as "
        "load.3.p_mw gives an element's own value."
    )
    comments = (summary, *(f"ASSUMED: {text}" for text in assumptions))
    return Block("[[profiles]]", (Key("file", _PROFILES_FILE),), comments)


def _prices_block(file: str, export: Prices) -> Block:
    others = export.other_headers
    guess = "the first price column; `ieng init --price-column` chooses" if others else ""
    keys = [Key("file", file), Key("columns", {"import_price": export.header}, guess)]
    for name in ("day_first", "timezone", "stamps", "where"):
        if (value := getattr(export.table_format, name)) not in (None, {}):
            keys.append(Key(name, value))
    comments = (f"Other price columns of this file: {listing(others)}.",) if others else ()
    return Block("[[profiles]]", tuple(keys), comments)


def _power_block(network_keys: list[Key], survey: Survey, has_price: bool) -> Block:
    prices = (
        Key("import_price_per_mwh", "import_price"),
        Key("export_price_per_mwh", "import_price", "export earns what import costs"),
    )
    keys = (
        *network_keys,
        *(prices if has_price else ()),
        Key("curtailment_cost_per_mwh", 0.0, "curtailed generation is not paid for"),
        *survey.keys,
    )
    return Block("[power]", keys, _remarks(survey))


def _gas_block(network: str, gas: Survey) -> Block:
    keys = (
        Key("network", network),
        Key("price_per_mwh", 35.0, "a wholesale price, on the higher heating value"),
        Key("max_h2_percent", 10.0, "by volume; 2, 10 and 20 are usual"),
        *gas.keys,
    )
    return Block("[gas]", keys, _remarks(gas))


def _remarks(survey: Survey) -> tuple[str, ...]:
    return (
        *(f"PROBLEM, to be mended in the network: {fault}" for fault in survey.faults),
        *(f"Note: {note}" for note in survey.notes),
        *(f"ASSUMED: {text}" for text in survey.assumptions),
    )
