"""What case.toml marks as ASSUMED. A mark is repeated until it, or its value, is gone."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import tomlkit

from ieng.case.settings import Settings

MARK = "ASSUMED"
ASSUMED = "Assumed"  # how the notice of a mark begins

KeyPath = tuple[str | int, ...]

_MARKED = re.compile(rf"#+\s*{MARK}\b:?(.*)")
_MARKED_LINES = re.compile(rf"(?m)^[ \t]*{_MARKED.pattern}((?:\n#   .*)*)")
_HEADER = re.compile(r"(?m)^[ \t]*\[+\s*(\w+)")
_ABSENT = object()


@dataclass(frozen=True)
class Assumption:
    """The reason for the value of a key, or a sentence on the case as a whole."""

    text: str
    party: str | None = None
    """The operator whose network a sentence is about, if that is known."""
    key: KeyPath = ()
    value: Any = None


def read_assumptions(toml: str, settings: Settings) -> tuple[Assumption, ...]:
    """The marks behind keys, and those on lines of their own."""
    if MARK not in toml:
        return ()
    toml = toml.replace("\r\n", "\n")
    stated = _plain(settings)
    found = [
        Assumption(_tidy(mark[1] + mark[2].replace("\n#", " ")), _party_at(toml, mark))
        for mark in _MARKED_LINES.finditer(toml)
    ]
    for key, item, reason in _marked_keys(tomlkit.parse(toml), ()):
        if (value := _at(stated, key)) is not _ABSENT:
            found.append(Assumption(reason, key=key, value=value))
        else:  # a key about files, which the settings and a saved case do not have
            sentence = f"{_assignment(key, item.unwrap(), reason)}."
            found.append(Assumption(sentence, _party(key[0])))
    return tuple(each for each in found if each.text or each.key)


def of_party(assumptions: Iterable[Assumption], party: str) -> tuple[Assumption, ...]:
    """Without the words that may speak of the other operator. A shared key keeps its bare mark."""
    return tuple(
        each if not each.key or _party(each.key[0]) == party else replace(each, text="")
        for each in assumptions
        if each.key or each.party == party
    )


def assumption_notices(assumptions: Iterable[Assumption], settings: Settings) -> list[str]:
    """One notice for each sentence, and one for the keys of each table."""
    kept = standing(assumptions, settings)
    notices = [f"{ASSUMED}: {each.text}" for each in kept if not each.key]
    for table, keys in groupby((each for each in kept if each.key), lambda a: a.key[:-1]):
        listed = "; ".join(_assignment(each.key, each.value, each.text) for each in keys)
        notices.append(f"{ASSUMED}{_place(table, settings)}: {listed}.")
    return notices


def marked_toml(data: dict[str, Any], assumptions: Iterable[Assumption], settings: Settings) -> str:
    """The text of a case.toml from which `read_assumptions` gets the same marks back."""
    kept = standing(assumptions, settings)
    document = tomlkit.parse(tomlkit.dumps(data))
    for each in kept:
        if each.key and _at(document, each.key) is not _ABSENT:
            _item(_at(document, each.key[:-1]), str(each.key[-1])).comment(f"{MARK}: {each.text}")
    text = tomlkit.dumps(document)
    for each in kept:
        if not each.key:
            home = re.search(rf"(?m)^\[{each.party}\]$" if each.party else "(?m)^format =", text)
            at = home.start() if home else 0
            text = f"{text[:at]}# {MARK}: {each.text}\n{text[at:]}"
    return text


def standing(assumptions: Iterable[Assumption], settings: Settings) -> list[Assumption]:
    """Without the marks whose key has another value by now."""
    stated = _plain(settings)
    return [each for each in assumptions if not each.key or _at(stated, each.key) == each.value]


def _marked_keys(table: Mapping[str, Any], path: KeyPath) -> Iterator[tuple[KeyPath, Any, str]]:
    for name in table:
        item, key = _item(table, name), (*path, name)
        if isinstance(item, tomlkit.items.AoT):
            for number, entry in enumerate(item):
                yield from _marked_keys(entry, (*key, number))
        elif isinstance(item, Mapping) and not isinstance(item, tomlkit.items.InlineTable):
            yield from _marked_keys(item, key)
        elif hasattr(item, "trivia") and (mark := _MARKED.match(item.trivia.comment)):
            yield key, item, _tidy(mark[1])


def _item(table: Any, name: str) -> Any:
    """Plain indexing gives a boolean without its comment."""
    return table.item(name) if hasattr(table, "item") else table[name]


def _party_at(toml: str, mark: re.Match[str]) -> str | None:
    """A comment belongs to the table that starts right below it, or else to the one it is in."""
    below = re.sub(r"\A(\n[ \t]*#.*)*\n", "", toml[mark.end() :])
    header = _HEADER.match(below)
    above = _HEADER.findall(toml[: mark.start()])
    return _party(header[1] if header else above[-1] if above else "")


def _party(table: str | int) -> str | None:
    return str(table) if table in ("power", "gas") else None


def _plain(settings: Settings) -> dict[str, Any]:
    return settings.model_dump(mode="json")


def _at(data: Any, key: KeyPath) -> Any:
    try:
        for part in key:
            data = data[part]
    except (LookupError, TypeError):
        return _ABSENT
    return data


def _place(table: KeyPath, settings: Settings) -> str:
    header = ".".join(part for part in table if isinstance(part, str))
    if not table or isinstance(table[-1], str):
        return f" under [{header}]" if table else ""
    name = _at(_plain(settings), table).get("name")
    return f" for {header} '{name}'" if name else f" in entry {table[-1] + 1} of [[{header}]]"


def _assignment(key: KeyPath, value: Any, reason: str) -> str:
    shown = f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
    return f"{key[-1]} = {shown}" + (f" ({reason})" if reason else "")


def _tidy(text: str) -> str:
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())
