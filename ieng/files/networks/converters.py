"""CGMES, UCTE and STANET, by the converters of pandapower and pandapipes.

They log what they leave out and go on. Here an error ends the reading, and a warning is kept.
"""

import io
import logging
import re
import zipfile
from collections.abc import Callable, Iterator
from logging.handlers import BufferingHandler
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ieng.errors import InputError
from ieng.files.notices import OMISSIONS, set_remarks
from ieng.files.raw import FILE_BYTES, ZIP_START

OTHER_FORMATS = (
    "ieng reads pandapower's and pandapipes' own files, MATPOWER, UCTE, a zip archive of CGMES "
    "files, and STANET's CSV export. Export the network in one of those, or convert it to a "
    "pandapower or pandapipes net and save that with to_json."
)
CIM_MARK = "iec.ch/TC57/"

_CGMES_3 = b"iec.ch/TC57/CIM100"
_HEAD_BYTES = 4096  # a file's namespaces stand in its first element
_LOGGERS = ("", "pandapower", "pandapipes")  # many of the converters' own have no parent
_MOST_RECORDS = 10_000
_MOST_WORDS = 300


def net_from_cgmes(data: bytes, path: Path) -> Any:
    """Of a zip archive, which may hold one archive for each profile."""
    from pandapower.converter.cim.cim2pp.from_cim import from_cim

    files = {
        f"{number}.xml": content
        for number, content in enumerate(_members(data, path, depth=2))
        if CIM_MARK.encode() in content[:_HEAD_BYTES]
    }
    if not files:
        raise InputError(f"{path} is a zip archive without CGMES files. {OTHER_FORMATS}")
    version = "3.0" if any(_CGMES_3 in each[:_HEAD_BYTES] for each in files.values()) else "2.4.15"
    net = _converted(
        lambda names: from_cim(names, cgmes_version=version, ignore_errors=False),
        files,
        f"{path}: pandapower's CGMES converter",
    )
    for name in ("CGMES", "report_container"):  # the whole source, which no JSON file can hold
        net.pop(name, None)
    return net


def net_from_ucte(text: str, path: Path) -> Any:
    from pandapower.converter.ucte.from_ucte import from_ucte

    files = {"net.uct": text.encode("ascii", "replace")}  # its columns are counted in bytes
    return _converted(
        lambda names: from_ucte(*names), files, f"{path}: pandapower's UCTE converter"
    )


def net_from_stanet(text: str, path: Path) -> Any:
    from pandapipes.converter.stanet.stanet2pandapipes import stanet_to_pandapipes

    decimal = "," if re.search(r";-?\d+,\d+;", text) else "."
    return _converted(
        lambda names: stanet_to_pandapipes(
            *names, path.stem, valve_mode="separate_pipe", decimal=decimal
        ),
        {"net.csv": text.encode("cp1252", "replace")},
        f"{path}: pandapipes' STANET converter",
    )


def _members(data: bytes, path: Path, depth: int) -> Iterator[bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        FILE_BYTES.require(size, f"{path}, once unpacked,")
        for content in map(archive.read, archive.namelist()):
            is_archive = content.startswith(ZIP_START) and depth > 1
            yield from _members(content, path, depth - 1) if is_archive else [content]


def _converted(convert: Callable[[list[str]], Any], files: dict[str, bytes], who: str) -> Any:
    log = BufferingHandler(_MOST_RECORDS)
    log.setLevel(logging.WARNING)
    loggers = list(map(logging.getLogger, _LOGGERS))
    with TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        for logger in loggers:
            logger.addHandler(log)
        try:
            net = convert([str(Path(folder, name)) for name in files])
        except Exception as error:
            raise _failure(who, f"{type(error).__name__}: {error}") from error
        finally:
            for logger in loggers:
                logger.removeHandler(log)
    said = {" ".join(each.getMessage().split())[:_MOST_WORDS]: each.levelno for each in log.buffer}
    if errors := [text for text, level in said.items() if level >= logging.ERROR]:
        raise _failure(who, errors[0])
    lost = [text for text in said if "cannot be created" in text]
    set_remarks(net, (f"{who} says: {text}" for text in said if text not in lost))
    set_remarks(
        net, (f"the converter says: {text} Correct the export." for text in lost), OMISSIONS
    )
    return net


def _failure(who: str, words: str) -> InputError:
    return InputError(
        f"{who} fails ({words[:_MOST_WORDS]}). Check that the export is whole. Or convert it "
        "yourself, and save the net with to_json."
    )
