"""The hydrogen on its way, in the report and in the result's files."""

import pandapipes as ps
import pandas as pd
import pytest

import ieng
from ieng.result.page import render
from ieng.result.quantities import customers
from ieng.result.report import run_page
from tests.gas_nets import chain
from tests.model.gas.test_dynamic import dynamic_case

NAME = "<b>bakery</b>"


@pytest.fixture(scope="module")
def result():
    """Hydrogen enters for the first half-hour, and takes about 45 minutes to the far end."""
    gas = chain(3, demand_mw=0.5)
    gas.pipe["length_km"] = 1.15
    ps.create_sink(gas, 0, 1e-4, name=NAME)
    case = dynamic_case(gas, [0.0, 300.0, 300.0], minutes=30)
    ieng.create_electrolyser(case, 1, 0, max_p_mw=1.0, efficiency_percent=70, name="e")
    return ieng.run(case)


def test_each_customer_has_its_arrival_peak_and_fastest_change(result):
    table = customers(result)
    assert table.index.tolist() == ["sink 0", f"sink 1 {NAME}"]
    assert table["h2_arrival_h"].tolist() == pytest.approx([0.75, 0], abs=0.03)
    assert table[["max_h2_percent", "h2_change_percent"]].to_numpy() == pytest.approx(9.9, abs=0.1)


def test_a_saved_result_keeps_the_columns_of_dynamic_flow(result, tmp_path):
    result.save(tmp_path / "run")
    loaded = ieng.load_result(tmp_path / "run")
    pd.testing.assert_frame_equal(customers(loaded), customers(result))
    assert loaded.case.settings.gas.flow == "dynamic"


@pytest.mark.slow
def test_the_slider_moves_the_hydrogen_along_the_map(result, browser, tmp_path):
    file = tmp_path / "report.html"
    file.write_text(render(run_page(result)), encoding="utf-8")
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto(file.as_uri(), timeout=300_000)
        page.wait_for_selector("body[data-drawn]", timeout=300_000)
        plot = page.locator(".plot:has(.slider-container)")
        rail = plot.locator(".slider-rail-touch-rect")
        colours = "plot => plot.data.find(trace => trace.marker?.colorscale).marker.color"
        for step, x in ((2, rail.bounding_box()["width"] - 2), (0, 2)):
            rail.click(position={"x": x, "y": 5}, force=True)
            expected = result.res_junction.h2_percent.iloc[step].tolist()
            assert plot.evaluate(colours) == pytest.approx(expected, abs=0.01)
        assert page.get_by_role("cell", name=f"sink 1 {NAME}", exact=True).count() == 1
