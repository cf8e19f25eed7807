"""A schedule gives the same verdict however another tool has written it."""

import json

import pandapower as pp
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ieng
from ieng.cli.app import main
from tests.devices.site import power_case, power_net

WIND, BATTERY = [3.0, 9.0, 8.0, 8.5], [0.5, 0.0, -0.5, 0.0]


@pytest.fixture(scope="module")
def case():
    net = power_net(km=20.0)
    pp.create_sgens(net, [1, 1, 1], [9.0, 0.0, 0.0], name=["Windpark St. Anna (9 MW)", "2", "x"])
    case = power_case(net, [50.0] * 4, max_vm_pu=1.05, max_export_mw=6.0, fixed_sgens=[1, 2])
    ieng.create_battery(case, 1, max_p_mw=1.0, max_e_mwh=2.0, efficiency_percent=100, name="Akku")
    return case


def own(case):
    columns = {"sgen.0.p_mw": WIND, "sgen.1.p_mw": 0.0, "sgen.2.p_mw": 0.0}
    return pd.DataFrame(columns | {"storage.0.p_mw": BATTERY}, case.times)


def named(case):
    wind = {"SGEN.windpark st. anna (9 MW).p_mw [kW]": [1000 * each for each in WIND]}
    return pd.DataFrame(wind | {"storage.Akku.p_kw": [1000 * each for each in BATTERY]}, case.times)


FORMS = {
    "names": lambda table: table,
    "numbered": lambda table: table.reset_index(drop=True),
    "numbered from 1": lambda table: table.set_axis(pd.Index([1, 2, 3, 4], name="Step")),
    "finer": lambda table: table.reindex(
        pd.date_range(table.index[0], periods=8, freq="30min"), method="ffill"
    ),
    "longer": lambda table: pd.concat(
        [7 + table.shift(-4, freq="h"), table, table.shift(4, freq="h")]
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["table", "csv", "german", "xlsx"])
def test_every_form_gives_the_same_schedule(case, tmp_path, form, kind):
    source = table = FORMS[form](named(case))
    if kind == "xlsx":
        table.to_excel(source := tmp_path / "plan.xlsx")
    elif kind != "table":
        style = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"}
        table.to_csv(source := tmp_path / "plan.csv", **style if kind == "german" else {})
    found = ieng.validate(case, source, missing="net").schedule
    assert_frame_equal(found, ieng.validate(case, own(case)).schedule)


def test_columns_maps_other_headers_and_passes_over_the_rest(case):
    table = own(case).rename(columns={"sgen.0.p_mw": "Wind (kWh)"}).assign(price=1.0)
    table["Wind (kWh)"] *= 1000
    verdict = ieng.validate(case, table, columns={"sgen.0.p_mw": "wind"})
    assert verdict.schedule["sgen.0.p_mw"].tolist() == WIND
    assert verdict.schedule["storage.0.p_mw"].tolist() == BATTERY


def test_a_word_that_is_an_index_and_a_name_is_the_index(case):
    table = pd.DataFrame({"sgen.2.p_kw": 1000.0}, case.times)
    schedule = ieng.validate(case, table, missing="net").schedule
    assert schedule.filter(like="p_mw").iloc[0].tolist() == [9, 0, 1, 0]


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda t: t.drop(columns="storage.0.p_mw"), {}, 'missing to "net"'),
        (lambda t: t.assign(**{"sgen.x.p_kw": 0.0}), {}, "both 'sgen.2.p_mw' and 'sgen.x.p_kw'"),
        (lambda t: t.assign(**{"sgen.Anna.p_mw": 0.0}), {}, "names nothing"),
        (lambda t: t.rename(columns={"sgen.0.p_mw": "sgen.0.p_mw [kvar]"}), {}, "cannot convert"),
        (
            lambda t: t.resample("30min").interpolate().iloc[[*range(7)]],
            {},
            "could hide a violation",
        ),
        (lambda t: t.reset_index(drop=True).iloc[:3], {}, "3 numbered steps"),
        (lambda t: t, {"missing": "zero"}, "missing must be"),
        (lambda t: t, {"resolution_kw": -1}, "resolution_kw must be"),
        (lambda t: t, {"columns": {"sgen.0.p_mw": "Sun"}}, "no column 'Sun'"),
    ],
)
def test_a_fault_is_named(case, change, keys, message):
    with pytest.raises(ieng.InputError, match=message):
        ieng.validate(case, change(own(case)), **keys)


def test_a_name_of_two_elements_is_refused(case):
    twins = case.replace(power=case.power)
    twins.power.sgen["name"] = "Park"
    with pytest.raises(ieng.InputError, match="sgen 0, 1, 2 are all named 'Park'"):
        ieng.validate(twins, pd.DataFrame({"sgen.Park.p_mw": 1.0}, case.times), missing="net")


def test_the_verdict_groups_the_violations_and_is_saved(case, tmp_path, capsys):
    ieng.save_case(case, tmp_path / "case")
    named(case).set_axis(["=Wind [kW]", "storage.0.p_kw"], axis=1).to_csv(tmp_path / "plan.csv")
    words = ["validate", tmp_path / "case", tmp_path / "plan.csv", "--out", tmp_path / "out"]
    with pytest.raises(SystemExit) as end:
        main([*map(str, words), "--missing", "net", "--column", "sgen.0.p_mw==Wind"])
    assert end.value.code == 1
    first, voltage, export, *rest = capsys.readouterr().out.splitlines()
    assert first.startswith("NOT VALID") and "No network limit binds." not in rest
    assert voltage.startswith("  bus 1: vm_pu") and voltage.endswith("01:00 to 03:00")
    assert export.startswith("  ext_grid 0: export_mw")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert [each["steps"] for each in summary["violations"]] == [[1, 2, 3], [1, 2, 3]]
    violations = pd.read_csv(tmp_path / "out/violations.csv")
    state = pd.read_csv(tmp_path / "out/state.csv")
    assert violations["value"].head(3).tolist() == pytest.approx(state["bus.1.vm_pu"][1:].tolist())
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.index("Not valid") < page.index("<h2>Violations") < page.index("<h2>Networks")


def test_a_notebook_shows_violations_and_binding_limits_as_tables(case):
    assert '<td class="text">01:00 to 03:00</td>' in ieng.validate(case, own(case))._repr_html_()
    result = ieng.run(case)
    for shown in (result, result.validation):
        assert '<td class="text">voltage at 1.05 pu</td>' in shown._repr_html_()
