"""Wording that the checks share: lists of problems, suggestions, and pydantic's errors in prose."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from time import perf_counter
from typing import Any, TypeVar, get_args, get_origin

import pandas as pd
from pydantic import BaseModel, ValidationError

from ieng.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

MAX_LISTED = 8
_TYPO = 0.8  # a key this similar to one of its own section is misspelt, and not misplaced


def raise_problems(problems: Sequence[str]) -> None:
    """Raise one error that lists every problem, if there is any."""
    if problems:
        raise _error(problems) from None


def problems_in(error: InputError) -> list[str]:
    """The problems that an error lists, to be listed again among others."""
    lines = (line.removeprefix("- ") for line in str(error).splitlines())
    return [line for line in lines if not re.fullmatch(r"\d+ problems:", line)]


def _error(problems: Sequence[str]) -> InputError:
    distinct = list(dict.fromkeys(problems))
    heading = [f"{len(distinct)} problems:"] if len(distinct) > 1 else []
    return InputError("\n- ".join([*heading, *distinct]))


def listing(items: Iterable[object]) -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - MAX_LISTED} more" if len(names) > MAX_LISTED else ""
    return (", ".join(names[:MAX_LISTED]) or "none") + more


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them when none is near."""
    spelling = {name.casefold(): name for name in known}
    # A name with other numbers in it is that of another asset, and no misspelling.
    alike = [name for name in spelling if re.findall(r"\d+", name) == re.findall(r"\d+", word)]
    nearest = get_close_matches(word.casefold(), alike, n=1)
    if nearest:
        return f"Did you mean '{spelling[nearest[0]]}'?"
    return f"Known: {listing(spelling.values())}."


def moment(time: pd.Timestamp) -> str:
    return str(time.isoformat(sep=" ", timespec="seconds" if time.second else "minutes"))


def validated(
    model: type[Model], data: Mapping[str, Any], origin: str, context: Any = None
) -> Model:
    """Build `model`, or raise one InputError that names `origin` and each key at fault."""
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        raise _error(_explained(model, error, origin)) from None


def validated_leniently(
    model: type[Model], data: dict[str, Any], origin: str
) -> tuple[Model, list[str]]:
    """As `validated`, but unknown keys are taken out of `data` and returned as problems."""
    try:
        return model.model_validate(data), []
    except ValidationError as error:
        details, problems = error.errors(), _explained(model, error, origin)
    if any(detail["type"] != "extra_forbidden" for detail in details):
        raise _error(problems)
    for detail in details:
        *path, key = detail["loc"]
        table: Any = data
        for part in path:
            is_sole_entry = isinstance(part, int) and isinstance(table, dict)
            table = table if is_sole_entry else table[part]
        del table[key]
    try:
        return model.model_validate(data), problems
    except ValidationError as error:
        raise _error(problems + _explained(model, error, origin)) from None


def _explained(model: type[BaseModel], error: ValidationError, origin: str) -> list[str]:
    return [f"{origin}: {_explain(model, detail)}" for detail in error.errors()]


def _explain(model: type[BaseModel], detail: Mapping[str, Any]) -> str:
    location = detail["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    match detail["type"]:
        case "extra_forbidden":
            name, known = str(location[-1]), section_at(model, location[:-1]).model_fields
            homes = [] if get_close_matches(name, known, cutoff=_TYPO) else [*_homes(model, name)]
            advice = f"It belongs {' or '.join(homes)}." if homes else suggestion(name, known)
            return f"unknown key '{key}'. {advice}"
        case "missing":
            return f"{key} is required. Add it."
        case "tuple_type" if not isinstance(detail["input"], Mapping):
            return f"{key} must be a list, in square brackets."
        case "tuple_type":
            return f"{key} must be a list; a list of tables is headed [[{key}]]."
        case "model_type" | "dict_type":
            return f"{key} must be a table, not {detail['input']!r}."
    reason = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if isinstance(detail["input"], Mapping):
        return f"{key}: {reason}." if key else f"{reason}."
    return f"{key} = {detail['input']!r} {reason}."


def _homes(model: type[BaseModel], name: str, path: str = "") -> Iterator[str]:
    """Where a key of this name can stand. In TOML, a key belongs to the last heading above it."""
    for key, field in model.model_fields.items():
        section = nested_section(field.annotation)
        if key == name and not path:
            yield "at the top, above the first heading"
        elif key == name:
            yield f"under [{path[:-1]}]" if section is None else f"in {path}{key}"
        elif section is not None and "file" not in section.model_fields:
            homes = _homes(section, name, f"{path}{key}.")
            is_list = get_origin(field.annotation) is tuple
            yield from (re.sub(r"\[.*\]", r"[\g<0>]", home) if is_list else home for home in homes)


def section_at(model: type[BaseModel], location: Sequence[str | int]) -> type[BaseModel]:
    parts = iter(location)
    for part in parts:
        if isinstance(part, str) and part in model.model_fields:
            annotation = model.model_fields[part].annotation
            model = nested_section(annotation) or model
            if str in get_args(annotation)[:1]:  # a table of named tables: the name comes next
                next(parts, None)
    return model


def nested_section(annotation: Any) -> type[BaseModel] | None:
    """The model inside an annotation such as `tuple[Converter, ...] | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(nested_section, get_args(annotation))), None)


def named(table: object, keys: Iterable[object]) -> str:
    """A list of elements for a message, such as "line 3, 4"."""
    return f"{table} {listing(keys)}"


logger = logging.getLogger(__name__)


_T = TypeVar("_T")


_PATIENCE_S = 2.0  # work that is done sooner needs no word of its progress


def with_progress(items: Sequence[_T], message: str) -> Iterator[_T]:
    """While the loop is slow, log `message` with the item's `%(number)d` and their `%(count)d`."""
    told = perf_counter()
    for number, item in enumerate(items, start=1):
        if perf_counter() - told > _PATIENCE_S:
            logger.info(message, {"number": number, "count": len(items)})
            told = perf_counter()
        yield item
