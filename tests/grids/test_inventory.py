"""The inventory against the libraries' own schemas, the manual, and the notices that it drives."""

import copy
import inspect
from contextlib import suppress
from importlib import import_module

import pandapower as pp
import pandas as pd
import pytest
from pandapipes import component_models, create_empty_network
from pandapipes.component_models.abstract_models.base_component import Component

from ieng.grids.inventory import INVENTORY, MODELLED, WHOLE_TABLE, NoEffect, column_notices
from ieng.grids.power.prepare import prepare_power_net
from tests.empty_net import empty_power_net
from tests.grids.columns_page import PAGE, page
from tests.power_nets import add_battery, every_element, feeder, power_case

CREATORS = {
    "line": pp.create_line_from_parameters,
    "trafo": pp.create_transformer_from_parameters,
    "trafo3w": pp.create_transformer3w_from_parameters,
}
NO_COLUMNS = {"net", "index", "kwargs", "geodata", "coords"}
ADDED = {
    "profile",
    "self-discharge_percent_per_day",
    "efficiency_percent",
    "min_p_bar",
    "max_h2_percent",
    "q_mvar_per_mw",
    "inner_diameter_mm",
    "max_p_bar",
    "min_va_diff_degree",
    "max_va_diff_degree",
}


def tables_of(net):
    return {
        name: set(table.columns)
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and not name.startswith(("res_", "_"))
    }


def power_schema():
    tables = tables_of(empty_power_net())
    for name in MODELLED:
        schema = getattr(import_module(f"pandapower.network_schema.{name}"), f"{name}_schema")
        create = CREATORS.get(name) or getattr(pp, f"create_{name}")
        tables[name] |= {*schema.columns, *inspect.signature(create).parameters} - NO_COLUMNS
    return tables


def gas_schema():
    tables = tables_of(create_empty_network())
    for _, component in inspect.getmembers(component_models, inspect.isclass):
        if issubclass(component, Component):
            with suppress(NotImplementedError):  # an abstract component has no table
                tables[component.table_name()] = {c for c, _ in component.get_component_input()}
    return tables


@pytest.mark.parametrize(("carrier", "schema"), [("power", power_schema), ("gas", gas_schema)])
def test_the_inventory_has_the_columns_of_the_library_and_no_others(carrier, schema):
    listed = {
        (table, column)
        for entry in INVENTORY[carrier]
        for table in entry.tables.split()
        for column in entry.columns.split()
    }
    whole = {table for table, column in listed if column == WHOLE_TABLE}
    known = {(table, c) for table, names in schema().items() if table not in whole for c in names}
    assert not known - listed
    assert {column for table, column in listed - known if table not in whole} <= ADDED


def test_what_is_said_to_have_no_effect_leaves_the_power_flow_as_it_is():
    net = prepare_power_net(power_case(every_element())).net
    changed = copy.deepcopy(net)
    for entry in INVENTORY["power"]:
        if isinstance(entry, NoEffect) and entry.columns != WHOLE_TABLE:
            for table in entry.tables.split():
                changed[table][entry.columns.split()] = 7
    for each in (net, changed):
        pp.runpp(each, numba=False)
    pd.testing.assert_frame_equal(changed.res_bus, net.res_bus)
    pd.testing.assert_frame_equal(changed.res_line, net.res_line)


def test_the_manual_shows_the_inventory():
    assert PAGE.read_text(encoding="utf-8") == page(), "Run python -m tests.grids.columns_page"


def test_intents_that_are_not_followed_are_named():
    net = feeder()
    net.sgen = net.sgen.iloc[:0]
    assert column_notices(power_case(net), "power") == []
    pp.create_sgen(net, 1, 1.0, controllable=False)
    pp.create_sgen(net, 1, 0.0, controllable=True, max_p_mw=1.0)
    pp.create_sgen(net, 1, 1.0, controllable=True, max_p_mw=0.0)
    pp.create_sgen(net, 1, 0.0, in_service=False)
    pp.create_poly_cost(net, 0, "sgen", 300)
    pp.create_pwl_cost(net, 1, "sgen", [[0, 1, 20]])
    add_battery(net, 1, controllable=False)
    net.load["controllable"] = net.load.index == 0
    expected = [
        "poly_cost 0: not read",
        "pwl_cost 0: not read",
        "load 0: controllable is true",
        "storage 0: controllable is false",
        "sgen 0: controllable is false",
        "sgen 1: controllable is true",
        "sgen 1, 2: can never produce",
    ]
    notices = column_notices(power_case(net), "power")
    assert [said[: len(start)] for said, start in zip(notices, expected, strict=True)] == expected
