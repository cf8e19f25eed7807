"""report.html in a real browser that has no network."""

from contextlib import contextmanager

import pytest

from ieng.result.page import render
from ieng.result.report import run_page
from ieng.steps import step_names
from tests.result import runs

DRAWN = """figures => figures.map(figure => ({
    title: figure.querySelector(".gtitle").textContent,
    shapes: [...figure.querySelectorAll(".plot .trace path")]
        .filter(path => path.getTotalLength() > 0).length,
    printed: figure.querySelector("img").naturalWidth,
}))"""
POWER = ["Power dispatch", "Battery levels", "Voltage", "Loading", "Power network", "Losses"]
GAS = ["Gas dispatch", "Pressure", "Hydrogen in the blend", "Gas network"]
ROBUST = ["Load in the worst case", "Available generation in the worst case", "ADMM"]
TRADE = ["Trade", "Hydrogen tank levels"]


@contextmanager
def opened(browser, tmp_path, result, width=1280):
    """As soon as it has loaded. It must raise no error and ask for no other file."""
    file = tmp_path / "report.html"
    file.write_text(render(run_page(result)), encoding="utf-8")
    with browser.new_context(offline=True, viewport={"width": width, "height": 800}) as context:
        page, trouble, requests = context.new_page(), [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda each: trouble.append(each))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri(), timeout=300_000)
        yield page
    assert [each for each in trouble if getattr(each, "type", None) != "warning"] == []
    assert [url for url in requests if not url.startswith(("blob:", "data:"))] == [file.as_uri()]


@pytest.mark.parametrize(
    ("run", "headline", "titles"),
    [
        (runs.deal, "Deal: on the forecast", POWER + GAS + TRADE + ROBUST),
        (runs.no_deal, "No deal: the least trade that would pay", POWER + GAS),
        (runs.failed, "Not valid", POWER + GAS + TRADE),
        (runs.gas_operators_side, "Deal: the gas operator gains", GAS + TRADE),
    ],
)
def test_every_plot_is_drawn_offline_without_an_error(browser, tmp_path, run, headline, titles):
    with opened(browser, tmp_path, run()) as page:
        assert page.inner_text(".headline").startswith(headline)
        plots = page.eval_on_selector_all("figure", DRAWN)
        for title in [*titles, "Prices"]:
            assert sum(plot["title"].startswith(title) for plot in plots) == 1, title
        assert all(plot["shapes"] and plot["printed"] for plot in plots), plots

        assert page.inner_text("h1") == f"{runs.FORMULA} {runs.SCRIPT}"
        assert page.get_by_role("cell", name=f"fuel_cell {runs.SCRIPT}", exact=True).count() == 1
        if "Trade" in titles:
            assert f"Fuel cell {runs.SCRIPT}" in page.locator(".legendtext").all_text_contents()

        page.emulate_media(media="print")
        assert page.locator("figure > img:visible").count() == len(plots)
        assert page.locator("figure > .plot:visible").count() == 0


@pytest.mark.parametrize("width", [360, 390])
def test_every_plot_is_drawn_on_a_phone(browser, tmp_path, width):
    with opened(browser, tmp_path, runs.tapped(), width) as page:
        plots = page.eval_on_selector_all("figure", DRAWN)
        assert len(plots) > 10 and all(plot["shapes"] and plot["printed"] for plot in plots), plots
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_print_has_the_plots_and_the_times_at_once(browser, tmp_path):
    with opened(browser, tmp_path, runs.tapped()) as page:
        page.emulate_media(media="print")
        assert page.locator("figure > img:visible").count() == page.locator("figure").count() > 10
        rows = page.locator("tr:visible").all_inner_texts()
        assert any(row.endswith("\tstarts") for row in rows)
        assert any("\tfrom 0 to " in row for row in rows)


def test_the_map_names_what_binds_and_the_axes_keep_the_tables_clock(browser, tmp_path):
    result = runs.tapped()
    with opened(browser, tmp_path, result) as page:
        names = page.locator("figure", has_text="Power network").locator(".annotation-text")
        assert "ext_grid 0" in names.all_text_contents()
        ticks = page.locator("figure", has_text="Power dispatch").locator(".xtick")
        assert ticks.all_text_contents() == step_names(result.case.times)
