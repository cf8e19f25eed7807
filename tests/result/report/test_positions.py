"""Every node gets a place, whatever geodata the net has."""

import json

import numpy as np
import pandas as pd
import pytest

from ieng.result.plots.maps import gas_drawing, power_drawing
from tests.gas_nets import random_net, station_net
from tests.power_nets import every_element, feeder


def geo(coordinates):
    return json.dumps({"coordinates": coordinates, "type": "Point"})


def assert_schematic(drawing, nodes):
    assert drawing.aspect is None
    assert sorted(drawing.nodes.index) == sorted(nodes)
    assert not drawing.nodes.duplicated().any()
    for branch, route in drawing.routes.items():
        assert (route == drawing.nodes.loc[[branch.start, branch.end]].to_numpy()).all()


def test_a_net_without_geodata_has_each_bus_in_a_place_of_its_own():
    net = every_element()
    drawing = power_drawing(net)
    assert_schematic(drawing, net.bus.index)
    assert {"line", "trafo", "trafo3w", "switch"} <= {each.table for each in drawing.routes}
    assert not all(each.closed for each in drawing.routes)


@pytest.mark.parametrize("seed", range(3))
def test_so_has_a_meshed_gas_net(seed):
    net = random_net(seed) if seed else station_net()
    drawing = gas_drawing(net)
    assert_schematic(drawing, net.junction.index)
    assert sum(each.table == "pipe" for each in drawing.routes) == len(net.pipe)


@pytest.mark.parametrize("cell", [geo([0, 0]), "{", "null", "[]", geo([]), geo([1, None]), np.nan])
def test_geodata_that_says_nothing_gives_a_schematic(cell):
    net = feeder()
    net.bus["geo"] = cell
    assert_schematic(power_drawing(net), net.bus.index)


def test_geodata_is_followed_and_a_bus_without_joins_its_neighbour():
    net = feeder()
    net.bus["geo"] = [geo([8.0, 60.0]), geo([8.1, 60.0]), geo([8.2, 60.0]), None]
    net.line["geo"] = pd.Series({0: geo([[8.08, 60.1], [8.02, 60.1]])})  # drawn backwards
    drawing = power_drawing(net)
    assert drawing.nodes["x"].tolist() == [8.0, 8.1, 8.2, 8.2]
    assert next(iter(drawing.routes.values()))[:, 0].tolist() == [8.0, 8.02, 8.08, 8.1]
    assert drawing.aspect == pytest.approx(2)  # a degree of longitude is half as long at 60 north
