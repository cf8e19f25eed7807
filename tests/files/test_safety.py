"""A network file never makes ieng import or call anything that is not on the allow list."""

import importlib
import json
import pickle
import sqlite3
import sys
from contextlib import closing

import pandas as pd
import pytest

from ieng.errors import InputError
from ieng.files.networks.from_json import NETS, OBJECTS
from ieng.files.networks.read import read_gas_net, read_power_net
from ieng.files.raw import FILE_BYTES, MAX_NESTING

MODULE = "harmless_visitor"
VISITOR = {"_module": MODULE, "_class": "Visitor", "_object": "{}"}


def tagged(module, name, payload, **options):
    return {"_module": module, "_class": name, "_object": payload, **options}


def net(**entries):
    return tagged("pandapower.auxiliary", "pandapowerNet", entries)


def table(payload, **options):
    return tagged("pandas.core.frame", "DataFrame", payload, orient="split", **options)


def in_cell(value):
    return table(json.dumps({"columns": ["object"], "index": [0], "data": [[value]]}))


def controller(**attributes):
    module = "pandapower.control.controller.const_control"
    return tagged(module, "ConstControl", json.dumps(attributes))


@pytest.fixture(autouse=True)
def visitor(write, monkeypatch):
    """A module that could be imported, and must not be."""
    path = write("class Visitor:\n    def __init__(self, *_): ...\n", f"{MODULE}.py")
    monkeypatch.syspath_prepend(path.parent)
    yield
    assert sys.modules.pop(MODULE, None) is None


def test_pandapowers_own_loader_does_import_the_visitor(write):
    import pandapower

    pandapower.from_json_string(json.dumps(in_cell(VISITOR)))
    assert sys.modules.pop(MODULE)


PLACES = {
    "top level": json.dumps(VISITOR),
    "entry": json.dumps(net(extra=VISITOR)),
    "list": json.dumps(net(extra=[[VISITOR]])),
    "cell": json.dumps(net(controller=in_cell(VISITOR))),
    "attribute in a cell": json.dumps(net(controller=in_cell(controller(source=VISITOR)))),
    "net as a string": json.dumps(net() | {"_object": json.dumps({"extra": VISITOR})}),
    "escaped key": json.dumps(net(bus=table(r'{"data": [[{"\u005fmodule": "harmless_visitor", '
                                            r'"_class": "Visitor"}]]}'))),
    "multinet": json.dumps(tagged("pandapipes.multinet.multinet", "MultiNet", {"nets": [VISITOR]})),
}  # fmt: skip


@pytest.mark.parametrize("read", [read_power_net, read_gas_net])
@pytest.mark.parametrize("place", PLACES)
def test_a_class_off_the_list_is_refused_before_import(write, read, place):
    with pytest.raises(InputError, match=rf"net\.json.*'{MODULE}\.Visitor'.*allow list"):
        read(write(PLACES[place], "net.json"))


def test_a_cell_that_only_pandas_can_parse_is_checked_as_it_is_built(write):
    cell = in_cell(VISITOR)
    cell["_object"] = cell["_object"].replace("[0]", "[00]")
    with pytest.raises(InputError, match="allow list"):
        read_power_net(write(json.dumps(net(controller=cell))))


@pytest.mark.parametrize("suffix", ["xlsx", "db"])
def test_cells_of_a_workbook_and_a_database_are_checked(tmp_path, suffix):
    tables = {
        "bus": pd.DataFrame({"vn_kv": [20.0]}),
        "parameters": pd.DataFrame({"version": ["3.3.3"]}),
        "controller": pd.DataFrame({"object": [json.dumps(VISITOR)]}),
    }
    path, is_excel = tmp_path / f"net.{suffix}", suffix == "xlsx"
    with pd.ExcelWriter(path) if is_excel else closing(sqlite3.connect(path)) as file:
        for name, frame in tables.items():
            frame.to_excel(file, sheet_name=name) if is_excel else frame.to_sql(name, file)
    with pytest.raises(InputError, match=r"controller > object names.*allow list"):
        read_power_net(path)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (tagged("builtins", "len", "abc"), "'builtins.len'.*allow list"),
        (tagged("numpy", "function", "zeros"), "'numpy.function'.*allow list"),
        (table("/data/other.json"), "data is not in the file itself"),
        (table("{}", engine="pyarrow"), "the option 'engine'"),
        (tagged("numpy", "array", [1], dtype="U999999999"), "the option 'U999999999'"),
    ],
)
def test_a_listed_module_or_class_opens_no_other_door(write, entry, message):
    with pytest.raises(InputError, match=message):
        read_power_net(write(json.dumps(net(extra=entry))))


@pytest.mark.parametrize(
    ("protocol", "name"), [(0, "net.json"), (2, "net.json"), (5, "net.xlsx"), (1, "net.p")]
)
def test_a_pickle_is_refused_under_any_name_with_the_way_to_convert_it(write, protocol, name):
    with pytest.raises(InputError, match=r"is a pickle.*to_json\(pandapower\.from_pickle\("):
        read_power_net(write(pickle.dumps({"bus": 1}, protocol), name))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"x": 3}', "valid JSON, but not a pandapower or pandapipes network"),
        ("[1]", "valid JSON, but not"),
        ("", "is empty"),
        (PLACES["cell"][:150], "is truncated"),
        (PLACES["entry"][:-1], "is truncated"),
        ('{"x": 3,\n "y" 4, "z": 5}', "not valid JSON at line 2, column 6"),
        ("time,load\n", "is not a network file: it starts with 'time,load"),
        (json.dumps(net(bus=table("{broken"))), "is damaged"),
    ],
)
def test_each_kind_of_bad_file_gets_its_own_message(write, text, message):
    with pytest.raises(InputError, match=rf"net\.json.* {message}"):
        read_power_net(write(text, "net.json"))


@pytest.mark.parametrize("depth", [MAX_NESTING + 2, 100_000])
def test_deep_nesting_is_refused(write, depth):
    with pytest.raises(InputError, match="nested more than 60 levels"):
        read_power_net(write("[" * depth + "]" * depth))


def test_a_huge_file_is_refused_by_its_size_alone(write):
    path = write("{}")
    with path.open("r+b") as file:
        file.truncate(FILE_BYTES.most + 1)  # sparse, so it takes no room
    with pytest.raises(InputError, match="the limit is 1,000,000,000"):
        read_power_net(path)


def test_every_listed_class_of_the_two_libraries_exists():
    for module, name in NETS | OBJECTS:
        assert isinstance(getattr(importlib.import_module(module), name), type)
