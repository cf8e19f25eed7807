"""Read power and gas networks from whichever file the user has, and write them as JSON."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapipes
import pandapower
import pandas as pd
from pandapipes.io.convert_format import convert_format as convert_gas_format
from pandapipes.multinet.multinet import MultiNet
from pandapipes.pandapipes_net import pandapipesNet
from pandapower.auxiliary import pandapowerNet
from pandapower.convert_format import convert_format as convert_power_format

from ieng.errors import InputError
from ieng.files import raw
from ieng.files.clock import localise
from ieng.files.folders import write_atomically
from ieng.files.networks.columns import settle_gas_tables, settle_power_tables, storable
from ieng.files.networks.converters import (
    CIM_MARK,
    OTHER_FORMATS,
    net_from_cgmes,
    net_from_stanet,
    net_from_ucte,
)
from ieng.files.networks.couplings import Coupling, controller_remarks, couplings_between
from ieng.files.networks.from_json import net_from_json
from ieng.files.networks.from_sheets import net_from_excel, net_from_sqlite
from ieng.files.networks.matpower import net_from_m, net_from_mat
from ieng.files.notices import OMISSIONS, quiet_libraries, remarks_of, set_remarks
from ieng.files.raw import check_workbook

SIMBENCH_PREFIX = "simbench:"

_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"(dp0", b"ccopy_reg")
_TEXT_FORMATS = {
    r"\b(mpc\.\w+|baseMVA)\s*=": net_from_m,
    r"^##N\s*$": net_from_ucte,
    r"^REM Knotendaten": net_from_stanet,
}
_SIMBENCH_SERIES = (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("gen", "p_mw"))


def read_power_net(source: Path | str) -> pandapowerNet:
    """A power net from a file of any known format, from a multinet or from "simbench:CODE"."""
    with _reading(source):
        if str(source).lower().startswith(SIMBENCH_PREFIX):
            net = _simbench_net(str(source)[len(SIMBENCH_PREFIX) :].strip())
        else:
            net = member_of(_read(Path(source)), pandapowerNet, source)
            convert_power_format(net)
        settle_power_tables(net, str(source))
        mend_simbench_habits(net)
    return net


def read_gas_net(path: Path | str) -> pandapipesNet:
    """A gas net from pandapipes JSON, old or new, from STANET or from a multinet."""
    with _reading(path):
        net = member_of(_read(Path(path)), pandapipesNet, path)
        convert_gas_format(net)
        settle_gas_tables(net, str(path))
    return net


def read_couplings(path: Path | str) -> tuple[tuple[Coupling, ...], list[str]]:
    """What devices can replace among a multinet's controllers, and remarks on the rest."""
    with _reading(path):
        found = _read(Path(path))
        nets = found["nets"].values() if isinstance(found, MultiNet) else ()
        if not any(isinstance(net, pandapipesNet) for net in nets):
            return (), []
        power, gas = (member_of(found, kind, path) for kind in (pandapowerNet, pandapipesNet))
        couplings = couplings_between(found, power, gas)
        return couplings, controller_remarks(found, couplings)


def write_net(net: pandapowerNet | pandapipesNet | MultiNet, path: Path | str) -> None:
    """Save a net as UTF-8 JSON that its own library reads back."""
    write_atomically(path, net_text(net))


def net_text(net: pandapowerNet | pandapipesNet | MultiNet) -> str:
    with quiet_libraries():
        library = pandapower if isinstance(net, pandapowerNet) else pandapipes
        return library.to_json(storable(net))


def simbench_profiles(net: pandapowerNet) -> pd.DataFrame:
    """The year that a SimBench net carries, in MW and Mvar, as columns such as load.3.p_mw."""
    if "time" not in net.get("profiles", {}).get("load", ()):
        raise InputError("This power network carries no SimBench profiles. Name a profile file.")
    with _reading("The SimBench profiles"):
        values = _simbench().get_absolute_values(net, profiles_instead_of_study_cases=True)
        parts = [
            values[table, quantity].add_prefix(f"{table}.").add_suffix(f".{quantity}")
            for table, quantity in _SIMBENCH_SERIES
            if len(net[table])
        ]
        frame = pd.concat(parts, axis=1).astype(float)
        times = pd.to_datetime(net.profiles["load"]["time"], dayfirst=True)
    frame.index = pd.DatetimeIndex(times, name="time")
    return localise(frame, "Europe/Berlin", "The SimBench profiles")


def _read(path: Path) -> Any:
    """Whatever net a file holds. The content decides the format, since names often mislead."""
    data = raw.read_bytes(path)
    if data.startswith(_PICKLE_STARTS) or path.suffix.lower() in _PICKLE_SUFFIXES:
        raise InputError(
            f"{path} is a pickle, and opening one can run any code. If you trust it, convert it "
            f"once in Python: pandapower.to_json(pandapower.from_pickle({path.name!r}), "
            f"{path.stem + '.json'!r}). For a gas net, use the same two calls of pandapipes."
        )
    if raw.is_archive(data):
        return net_from_cgmes(data, path)
    if data.startswith((raw.ZIP_START, raw.OLD_EXCEL_START)):
        check_workbook(data, path)
        return net_from_excel(data, path)
    if data.startswith(b"SQLite format 3"):
        return net_from_sqlite(path)
    if data.startswith(b"MATLAB"):
        return net_from_mat(data, path)
    text = raw.decode(data, path, remedy=OTHER_FORMATS)
    if text.lstrip().startswith(("{", "[")):
        return net_from_json(text, path)
    for mark, reader in _TEXT_FORMATS.items():
        if re.search(mark, text, re.MULTILINE):
            return reader(text.replace("\r\n", "\n"), path)
    if CIM_MARK in text:
        raise InputError(f"{path} is one file of a CGMES model. Name a zip archive of them all.")
    raise InputError(
        f"{path} is not a network file: it starts with {text.lstrip()[:30]!r}. {OTHER_FORMATS}"
    )


def member_of(found: Any, wanted: type, source: Path | str) -> Any:
    """The one net of the wanted kind: the file's own, or a member of its multinet."""
    carrier, other = ("power", "gas") if wanted is pandapowerNet else ("gas", "power")
    if isinstance(found, wanted):
        return found
    if not isinstance(found, MultiNet):
        raise InputError(
            f"{source} holds a {other} network, but is given as the {carrier} network. "
            "Are the two files swapped?"
        )
    members = {name: net for name, net in found["nets"].items() if isinstance(net, wanted)}
    if len(members) > 1:  # a multinet may also hold heat or water nets
        members = {name: net for name, net in members.items() if _is_power_or_gas(net)}
    if carrier in members or len(members) == 1:
        member = members.get(carrier, next(iter(members.values())))
        set_remarks(member, controller_remarks(found) or remarks_of(member, OMISSIONS), OMISSIONS)
        return member
    raise InputError(
        f"{source} is a multinet with {len(members)} {carrier} networks among its members "
        f'({", ".join(found["nets"])}). Name the one to use "{carrier}", or save it on its own.'
    )


def _is_power_or_gas(net: Any) -> bool:
    return getattr(net.get("fluid"), "is_gas", True)


def mend_simbench_habits(net: pandapowerNet) -> None:
    """SimBench leaves the voltage dependence of loads blank, which stops every power flow."""
    for column in net.load.filter(regex=r"^const_[zi]_"):
        net.load[column] = net.load[column].astype(float).fillna(0.0)
    if "profiles" in net and "efficiency_percent" in net.storage:
        efficiency = net.storage["efficiency_percent"]
        net.storage["efficiency_percent"] = efficiency.mask(efficiency <= 1, efficiency * 100)


def _simbench() -> Any:
    try:
        import simbench
    except ImportError as error:
        raise InputError(
            'SimBench networks need an extra: pip install "ieng[simbench]".'
        ) from error
    return simbench


def _simbench_net(code: str) -> pandapowerNet:
    simbench = _simbench()
    if code not in simbench.collect_all_simbench_codes():
        raise InputError(
            f"{code!r} is not a SimBench code. They look like 1-MV-rural--0-sw; "
            "simbench.collect_all_simbench_codes() lists them."
        )
    return simbench.get_simbench_net(code)


@contextmanager
def _reading(source: Path | str) -> Iterator[None]:
    """The libraries meet a damaged file with whatever error comes first; say which file it was."""
    try:
        with quiet_libraries():
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{source} is damaged, or in a layout that ieng does not know "
            f"({type(error).__name__}: {str(error)[:200]}). Save the net again with to_json."
        ) from error
