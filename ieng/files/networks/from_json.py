"""Networks from JSON. The libraries build each object, but only if it is on the allow list."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapipes.io.io_utils import FromSerializableRegistryPpipe
from pandapower.file_io import from_json_dict

from ieng.errors import InputError
from ieng.files import allow_list


def net_from_json(text: str, path: Path) -> Any:
    """The pandapower net, pandapipes net or multinet that the text holds, not yet converted."""
    document = _parse(text, path)
    allow_list.vet(document, str(path))
    is_bare_net = isinstance(document, dict) and allow_list.is_tagged(document.get("bus"))
    if is_bare_net:  # before 2.2, pandapower wrote the tables with nothing around them
        return from_json_dict(build(document, str(path)))
    if not allow_list.is_tagged(document) or (
        allow_list.allowed_class(document, str(path)) not in allow_list.NETS
    ):
        raise InputError(
            f"{path} is valid JSON, but not a pandapower or pandapipes network. "
            "Save the net with pandapower.to_json or pandapipes.to_json."
        )
    return build(document, str(path))


def build(value: Any, where: str) -> Any:
    """Plain data with its stored objects built, innermost first."""
    if isinstance(value, list):
        return [build(item, where) for item in value]
    if allow_list.is_tagged(value):
        return _build_object(value, where)
    if isinstance(value, dict):
        return {key: build(item, where) for key, item in value.items()}
    return value


def _parse(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise allow_list.too_deep(str(path)) from None
    except json.JSONDecodeError as error:
        if not text.lstrip().startswith(("{", "[")):
            raise InputError(
                f"{path} is not a network file: it starts with {text.lstrip()[:30]!r}. ieng reads "
                "pandapower JSON, Excel and SQLite, MATPOWER cases and pandapipes JSON."
            ) from error
        rest = text[error.pos :].strip()
        if error.msg.startswith("Unterminated") or (len(rest) < 6 and not {*rest} & {*"]}"}):
            raise InputError(
                f"{path} is truncated: its JSON breaks off in line {error.lineno}. "
                "Save or download it again."
            ) from error
        raise InputError(
            f"{path} is not valid JSON at line {error.lineno}, column {error.colno} "
            f"({error.msg}). Mend that place or save the net again."
        ) from error


def _build_object(tagged: dict[str, Any], where: str) -> Any:
    kind = allow_list.allowed_class(tagged, where)
    module, name = kind
    if kind in allow_list.WORDS:
        return str(tagged.get("_object"))
    options = {key: item for key, item in tagged.items() if key not in allow_list.TAG_KEYS}
    payload = tagged.get("_object", options)
    if kind in allow_list.NETS | allow_list.OBJECTS:
        # Unpacked here, so that the libraries' own unguarded decoders never see the text.
        payload = json.loads(payload) if isinstance(payload, str) and payload else payload or {}
        if not isinstance(payload, dict):
            raise ValueError(f"a stored {name} has no attributes")
    payload, options = build(payload, where), build(options, where)
    if name == "GeoDataFrame":
        return _plain_geodata(payload)
    if name in ("bool", "bool_"):
        return np.bool_(payload in (True, "true"))  # the libraries read "false" as true
    if module == "networkx":
        return payload  # a cached view of the topology, of no use to a power flow
    if name in ("RangeIndex", "DatetimeIndex"):
        return pd.Index(payload) if name == "RangeIndex" else pd.DatetimeIndex(payload)

    def build_cell(cell: Any, ignore_unknown_objects: bool, omit_modules: None) -> Any:
        return _build_object(cell, where) if allow_list.is_tagged(cell) else cell

    times = _take_time_columns(options) if name == "DataFrame" else {}
    registry = FromSerializableRegistryPpipe(payload, options, build_cell)
    registry.module_name, registry.class_name = kind
    registry.empty_dict_like_object = None
    built = registry.from_serializable()
    for column, dtype in times.items():
        built[column] = _times(built[column], dtype)
    return built


def _take_time_columns(options: dict[str, Any]) -> dict[str, str]:
    """The libraries write times in milliseconds, and would read them as nanoseconds."""
    dtypes = options.get("dtype")
    if not isinstance(dtypes, dict):
        return {}
    times = {
        column: dtype
        for column, dtype in dtypes.items()
        if str(dtype).startswith(("datetime64", "timedelta64"))
    }
    options.update(dtype=dtypes | dict.fromkeys(times, "object"), convert_dates=False)
    return times


def _times(cells: pd.Series, dtype: str) -> pd.Series:
    if dtype.startswith("timedelta64"):
        return pd.to_timedelta(pd.to_numeric(cells), unit="ms")
    times = pd.to_datetime(pd.to_numeric(cells), unit="ms", utc=True)
    return times.dt.tz_convert(dtype.partition(", ")[2].removesuffix("]") or None)


def _plain_geodata(payload: str) -> pd.DataFrame:
    """A GeoDataFrame's coordinates as pandapower's own columns, with no need for geopandas."""
    rows = {}
    for feature in json.loads(payload)["features"]:
        row, shape = dict(feature["properties"]), feature.get("geometry") or {}
        if shape.get("type") == "Point":
            row["x"], row["y"] = shape["coordinates"][:2]
        elif shape.get("type") == "LineString":
            row["coords"] = shape["coordinates"]
        rows[int(feature["id"])] = {"coords": None} | row
    return pd.DataFrame.from_dict(rows, orient="index")
