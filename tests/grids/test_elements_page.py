"""The manual says what the code does with every table that the two libraries have."""

import inspect
import re
from contextlib import suppress
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapipes import component_models
from pandapipes.component_models.abstract_models.base_component import Component

from ieng.grids.gas.layout import MODELLED_TABLES
from ieng.grids.inventory import MODELLED
from ieng.grids.power.prepare import HONOURED_OPTIONS, refusals

PAGE = (Path(__file__).parents[2] / "docs/reference/elements.md").read_text(encoding="utf-8")
ROWS = [[cell.strip() for cell in line.split("|")[1:-1]] for line in PAGE.splitlines()]


def names(cell):
    return re.findall(r"`(\w+)`", cell)


def documented(library):
    return {name: row[2] for row in ROWS if row[:1] == [library] for name in names(row[1])}


def test_every_pandapower_table():
    expected = {}
    for name, table in pp.create_empty_network().items():
        if isinstance(table, pd.DataFrame) and not name.startswith(("res_", "_")):
            refused = refusals({name: table.reindex([0]).assign(in_service=True)})
            accepted = "modelled" if name in MODELLED else "no element"
            expected[name] = "refused" if refused else accepted
    assert documented("pandapower") == expected


def test_every_pandapipes_table():
    expected = {"controller": "no element"}
    for _, component in inspect.getmembers(component_models, inspect.isclass):
        if issubclass(component, Component):
            with suppress(NotImplementedError):  # an abstract component has no table
                name = component.table_name()
                expected[name] = "modelled" if name in MODELLED_TABLES else "refused"
    assert documented("pandapipes") == expected


def test_the_honoured_options():
    (listed,) = (names(row[0]) for row in ROWS if row[1:] == ["Honoured"])
    assert tuple(listed) == HONOURED_OPTIONS
