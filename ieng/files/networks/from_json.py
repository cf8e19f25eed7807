"""Networks from JSON. The libraries build each object, but only if it is on the allow list.

pandapower and pandapipes store objects as {"_module": ..., "_class": ..., "_object": ...}, and
would import whatever is named there.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapipes.io.io_utils import FromSerializableRegistryPpipe
from pandapower.file_io import from_json_dict

from ieng.errors import InputError
from ieng.files.raw import MAX_NESTING

NETS = {
    ("pandapower.auxiliary", "pandapowerNet"),
    ("pandapipes.pandapipes_net", "pandapipesNet"),
    ("pandapipes.multinet.multinet", "MultiNet"),
}
TABLES = {
    ("pandas.core.frame", "DataFrame"),
    ("pandas.core.series", "Series"),
    ("geopandas.geodataframe", "GeoDataFrame"),
}
_CONTROL = "pandapower.control.controller."
_COMPONENT = "pandapipes.component_models."
_VALUES = {
    "builtins": "tuple set frozenset complex",
    "numpy": "array bool bool_ float16 float32 float64 int8 int16 int32 int64 intc longlong "
    "uint8 uint16 uint32 uint64",
    "pandas": "Index RangeIndex DatetimeIndex",
    "shapely": "Point LineString Polygon",
    "networkx": "MultiGraph",
}
_LIBRARY_OBJECTS = {
    "pandapower.control.basic_controller": "Controller",
    "pandapower.control.util.characteristic": "Characteristic SplineCharacteristic "
    "LogSplineCharacteristic",
    _CONTROL + "DERController.der_control": "DERController",
    _CONTROL + "characteristic_control": "CharacteristicControl",
    _CONTROL + "const_control": "ConstControl",
    _CONTROL + "dmr_control": "DmrControl",
    _CONTROL + "pq_control": "PQController",
    _CONTROL + "shunt_control": "DiscreteShuntController",
    _CONTROL + "station_control": "BinarySearchControl DroopControl VDroopControl_local",
    _CONTROL + "trafo.ContinuousTapControl": "ContinuousTapControl",
    _CONTROL + "trafo.DiscreteTapControl": "DiscreteTapControl",
    _CONTROL + "trafo.TapDependentImpedance": "TapDependentImpedance",
    _CONTROL + "trafo.VmSetTapControl": "VmSetTapControl",
    "pandapower.protection.protection_devices.fuse": "Fuse",
    "pandapower.protection.protection_devices.ocrelay": "OCRelay",
    "pandapower.timeseries.data_sources.frame_data": "DFData",
    "pandapower.timeseries.output_writer": "OutputWriter",
    "pandapipes.multinet.control.controller.multinet_control": "P2GControlMultiEnergy "
    "G2PControlMultiEnergy GasToGasConversion",
    "pandapipes.properties.fluids": "Fluid FluidPropertyConstant FluidPropertyInterExtra "
    "FluidPropertyLinear FluidPropertyPolynominal FluidPropertySutherland",
    "pandapipes.std_types.std_type_class": "StdType InterpolationStdType RegressionStdType "
    "PumpStdType",
    _COMPONENT + "circulation_pump_mass_component": "CirculationPumpMass",
    _COMPONENT + "circulation_pump_pressure_component": "CirculationPumpPressure",
    _COMPONENT + "compressor_component": "Compressor",
    _COMPONENT + "ext_grid_component": "ExtGrid",
    _COMPONENT + "flow_control_component": "FlowControlComponent",
    _COMPONENT + "heat_consumer_component": "HeatConsumer",
    _COMPONENT + "heat_exchanger_component": "HeatExchanger",
    _COMPONENT + "junction_component": "Junction",
    _COMPONENT + "mass_storage_component": "MassStorage",
    _COMPONENT + "pipe_component": "Pipe",
    _COMPONENT + "pressure_control_component": "PressureControlComponent",
    _COMPONENT + "pump_component": "Pump",
    _COMPONENT + "sink_component": "Sink",
    _COMPONENT + "source_component": "Source",
    _COMPONENT + "valve_component": "Valve",
    "pandapipes.converter.stanet.valve_pipe_component.valve_pipe_component": "ValvePipe",
}
VALUES = {(module, name) for module, names in _VALUES.items() for name in names.split()}
OBJECTS = {(module, name) for module, names in _LIBRARY_OBJECTS.items() for name in names.split()}
# A choice that newer releases store as an object. It is read as a word, and nothing is imported.
WORDS = {(_CONTROL + "station_control", "ControlModusEnum")}

# Names that other releases of the libraries write for the classes above.
_RENAMED = {
    ("pandas", "DataFrame"): ("pandas.core.frame", "DataFrame"),
    ("pandas", "Series"): ("pandas.core.series", "Series"),
    ("pandas", "Int64Index"): ("pandas", "Index"),
    ("pandas", "Float64Index"): ("pandas", "Index"),
    ("pandapipes.std_types.std_type", "StdType"): (
        "pandapipes.std_types.std_type_class",
        "StdType",
    ),
    ("pandapipes.std_types.std_type", "PumpStdType"): (
        "pandapipes.std_types.std_type_class",
        "PumpStdType",
    ),
    (_CONTROL + "trafo.USetTapControl", "USetTapControl"): (
        _CONTROL + "trafo.VmSetTapControl",
        "VmSetTapControl",
    ),
}
_ALLOWED = NETS | TABLES | VALUES | OBJECTS | WORDS
TAG_KEYS = {"_module", "_class", "_object"}

# The libraries pass an object's further keys to its constructor, so those are listed too.
_OPTIONS = {
    *("dtype", "orient", "typ", "crs", "columns", "is_multiindex", "is_multicolumn"),
    *("index_name", "index_names", "column_name", "column_names"),
}
_PLAIN_TYPES = {"object", "bool", "float64", "int64", "int32", "uint32"}
_HUGE_ITEMS = re.compile(r"\d{5}|\(")


def net_from_json(text: str, path: Path) -> Any:
    """The pandapower net, pandapipes net or multinet that the text holds, not yet converted."""
    document = _parse(text, path)
    vet(document, str(path))
    is_bare_net = isinstance(document, dict) and is_tagged(document.get("bus"))
    if is_bare_net:  # before 2.2, pandapower wrote the tables with nothing around them
        return from_json_dict(build(document, str(path)))
    if not is_tagged(document) or (allowed_class(document, str(path)) not in NETS):
        raise InputError(
            f"{path} is valid JSON, but not a pandapower or pandapipes network. "
            "Save the net with pandapower.to_json or pandapipes.to_json."
        )
    return build(document, str(path))


def build(value: Any, where: str) -> Any:
    """Plain data with its stored objects built, innermost first."""
    if isinstance(value, list):
        return [build(item, where) for item in value]
    if is_tagged(value):
        return _build_object(value, where)
    if isinstance(value, dict):
        return {key: build(item, where) for key, item in value.items()}
    return value


def _parse(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise too_deep(str(path)) from None
    except json.JSONDecodeError as error:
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
    kind = allowed_class(tagged, where)
    module, name = kind
    if kind in WORDS:
        return str(tagged.get("_object"))
    options = {key: item for key, item in tagged.items() if key not in TAG_KEYS}
    payload = tagged.get("_object", options)
    if kind in NETS | OBJECTS:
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

    if name == "DataFrame" and (empty := _empty_table(payload, options)) is not None:
        return empty

    def build_cell(cell: Any, ignore_unknown_objects: bool, omit_modules: None) -> Any:
        return _build_object(cell, where) if is_tagged(cell) else cell

    times = _take_time_columns(options) if name == "DataFrame" else {}
    registry = FromSerializableRegistryPpipe(payload, options, build_cell)
    registry.module_name, registry.class_name = kind
    registry.empty_dict_like_object = None
    built = registry.from_serializable()
    for column, dtype in times.items():
        built[column] = _times(built[column], dtype)
    return built


def _empty_table(payload: str, options: dict[str, Any]) -> pd.DataFrame | None:
    """Most tables of a net are empty, and the libraries take most of their time over those."""
    dtypes = options.get("dtype")
    has_names = any(value for key, value in options.items() if key not in ("dtype", "orient"))
    if has_names or not (isinstance(dtypes, dict) and payload.endswith('"index":[],"data":[]}')):
        return None
    columns = json.loads(payload)["columns"]
    if columns != list(dtypes) or not _PLAIN_TYPES.issuperset(dtypes.values()):
        return None
    return pd.DataFrame({key: np.empty(0, dtypes[key]) for key in columns}, pd.Index([], np.int64))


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


def is_tagged(value: Any) -> bool:
    """Whether the libraries would take a value for a stored object."""
    return isinstance(value, dict) and "_module" in value and "_class" in value


def allowed_class(tagged: dict[str, Any], where: str) -> tuple[str, str]:
    """Today's module and class of a stored object; InputError if it is not on the list."""
    named = (str(tagged["_module"]), str(tagged["_class"]))
    kind = _RENAMED.get(named, named)
    if kind not in _ALLOWED:
        raise InputError(
            f"{where} names {'.'.join(named)[:200]!r}, which is not on ieng's allow list, because "
            "loading it could run code. If you trust the file, load it in Python, then drop that "
            "object and save again, or pass the net to ieng.Case."
        )
    payload = tagged.get("_object")
    if kind in TABLES and not (isinstance(payload, str) and payload.lstrip().startswith("{")):
        raise InputError(
            f"{where} is a table whose data is not in the file itself. Save the net with to_json."
        )
    if kind in TABLES | VALUES:
        unknown = sorted(tagged.keys() - TAG_KEYS - _OPTIONS)
        dtypes = tagged.get("dtype", "")
        dtypes = dtypes.values() if isinstance(dtypes, dict) else [dtypes]
        unknown += [str(dtype) for dtype in dtypes if _HUGE_ITEMS.search(str(dtype))]
        if unknown:
            raise InputError(
                f"{where} carries the option {unknown[0][:80]!r}, which is not on ieng's allow "
                "list. Save the net again with to_json."
            )
    return kind


def vet(value: Any, where: str, depth: int = 0) -> None:
    """Check every stored object in plain data, also in JSON that is nested inside strings."""
    if depth > MAX_NESTING:
        raise too_deep(where.partition(" > ")[0])
    if isinstance(value, str) and _may_name_class(value):
        vet(_nested_json(value, where), where, depth + 1)
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, str | list | dict):
                vet(item, where, depth + 1)
    elif isinstance(value, dict):
        if is_tagged(value):
            allowed_class(value, where)
        for key, item in value.items():
            is_wrapping = key in ("_object", "data")
            vet(item, where if is_wrapping else f"{where} > {key[:40]}", depth + 1)


def too_deep(where: str) -> InputError:
    """The error for data that is nested past the limit."""
    return InputError(
        f"{where} is nested more than {MAX_NESTING} levels deep, which no network is."
    )


def _may_name_class(text: str) -> bool:
    return "_module" in text or "\\u" in text


def _nested_json(text: str, where: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise too_deep(where) from None
    except ValueError:
        return None  # ordinary text; the decoder checks again whatever it builds
