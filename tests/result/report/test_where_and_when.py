"""The report says where and when a limit binds, and when a device or a tap moves."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import ieng
from ieng.result.report import run_page
from ieng.steps import step_names
from tests.opf.test_everywhere import SCRIPT
from tests.power_nets import feeder, power_case
from tests.result import runs


def sections(result):
    return {each.title: each for each in run_page(result).sections}


def test_the_map_shows_a_step_in_which_the_line_binds():
    net = feeder()
    net.line.loc[2, ["max_i_ka", "max_loading_percent", "name"]] = 0.1, 100.0, "Mill lane"
    case = power_case(net, {"load": [1.0, 0.2, 0.2, 1.0], "sgen": [0.0, 1.0, 1.0, 0.0]})
    pp.create_sgen(case.power, 3, 6.0)
    result = ieng.run(case)
    assert list(result.state["line.2.loading_percent"] > 99.9) == [False, True, True, False]
    names = step_names(case.times)
    (table,) = next(each for title, each in sections(result).items() if "bind" in title).tables
    assert table.to_numpy().tolist() == [
        ["line 2 (Mill lane)", "loading at 100 %", 2, f"{names[1]} to {names[2]}"]
    ]
    figure = result.plot("power_network")
    assert [each.text for each in figure.layout.annotations] == ["line 2 (Mill lane)"]
    assert names[1] in figure.layout.title.text


def test_starts_stops_and_tap_moves_are_listed_with_their_times():
    result = runs.tapped()
    found, names = sections(result), np.array(step_names(result.case.times))
    runs_at = result.schedule["fuel_cell.cold.p_mw"].to_numpy() > 0.05
    assert list(runs_at) == [False, False, True, True]
    (events,) = found["Starts and stops"].details
    assert events[["At", "What"]].to_numpy().tolist() == [[names[2], "starts"]]
    moves = np.diff(result.schedule["trafo.0.tap_pos"], prepend=0) != 0
    assert moves.any() and list(found["Taps"].details[0]["At"]) == list(names[moves])


def test_a_matpower_file_is_told_by_its_own_numbers_and_without_a_date(tmp_path):
    (tmp_path / "two.m").write_text(SCRIPT)
    result = ieng.run(ieng.load_case(tmp_path / "two.m"))
    generators, buses = sections(result)["Generators and buses"].tables
    assert list(generators["At"].str[:5]) == list(buses.index.str[:5]) == ["bus 1", "bus 2"]
    assert list(generators["Generator"].str[:11]) == ["generator 1", "generator 2"]
    # The line carries its 60 MVA. The rest comes from the generator at the load.
    assert list(generators["P, MW"]) == pytest.approx([60, 30], abs=0.5)
    assert list(buses.iloc[:, -1]) == pytest.approx([10, 20 + 0.2 * 30], abs=0.1)
    page = run_page(result)
    words = pd.Series([page.subtitle, repr(result), result._repr_html_()])
    assert not words.str.contains("2000-01|[Ii]mport").any()
    assert "Generation" in {trace.name for trace in result.plot("power_dispatch").data}
