"""report.html in a real browser that has no network."""

import pytest

from ieng.result.page import render
from ieng.result.report import run_page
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
    file = tmp_path / "report.html"
    file.write_text(render(run_page(run())), encoding="utf-8")
    with browser.new_context(offline=True) as context:
        page, trouble, requests = context.new_page(), [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda each: trouble.append(each))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri(), timeout=300_000)
        page.wait_for_selector("body[data-drawn]", timeout=300_000)
        page.wait_for_function("() => [...document.images].every(image => image.complete)")

        assert page.inner_text(".headline").startswith(headline)
        plots = page.eval_on_selector_all("figure", DRAWN)
        for title in [*titles, "Prices"]:
            assert sum(plot["title"].startswith(title) for plot in plots) == 1, title
        assert all(plot["shapes"] and plot["printed"] for plot in plots), plots
        assert [each for each in trouble if getattr(each, "type", None) != "warning"] == []
        assert [url for url in requests if not url.startswith(("blob:", "data:"))] == [
            file.as_uri()
        ]

        assert page.inner_text("h1") == f"{runs.FORMULA} {runs.SCRIPT}"
        assert page.get_by_role("cell", name=f"fuel_cell {runs.SCRIPT}", exact=True).count() == 1
        if "Trade" in titles:
            assert f"Fuel cell {runs.SCRIPT}" in page.locator(".legendtext").all_text_contents()

        page.emulate_media(media="print")
        assert page.locator("figure > img:visible").count() == len(plots)
        assert page.locator("figure > .plot:visible").count() == 0
