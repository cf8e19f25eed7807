"""Every name, keyword, flag and import path that the manual of ieng 0.1.0 shows still works."""

import inspect
import json
import runpy
from pathlib import Path
from pkgutil import resolve_name

import pandas as pd
import pyomo.environ as pyo
import pytest
import typer

import ieng
from ieng.case.devices import ConverterKeys
from ieng.cli.app import app

ROOT = Path(__file__).parents[2]
SURFACE = json.loads(Path(__file__).with_name("surface.json").read_bytes())
ERRORS = ["InputError", "InfeasibleError", "NotConvergedError", "PartyLostError"]
SCRIPTS = "backtest belgian_year benchmark benchmark_reading benchmark_remote census paper_claims"
SCRIPTS += " published_gas year_study"


def test_every_name_is_exported():
    paths = [path.split(".") for path in (*SURFACE["calls"], *SURFACE["attributes"])]
    assert {"IengError", *ERRORS} | {path[1] for path in paths if len(path) == 2} <= {*ieng.__all__}
    assert all(issubclass(getattr(ieng, name), ieng.IengError) for name in ERRORS)
    assert all((ROOT / "validation" / f"{name}.py").is_file() for name in SCRIPTS.split())


@pytest.mark.parametrize("path", SURFACE["calls"])
def test_a_call_takes_its_arguments_in_the_same_places_with_the_same_defaults(path):
    earlier = inspect.signature(eval(f"lambda {SURFACE['calls'][path][1:-1]}: None")).parameters
    today = inspect.signature(resolve_name(path))
    required = {name: None for name, each in earlier.items() if each.default is each.empty}
    today.bind(**required)  # nothing new is required
    defaults = {name: each.default for name, each in today.parameters.items()}
    if "keys" in defaults:
        defaults |= dict.fromkeys(ConverterKeys.__annotations__)
    positional = [name for name, each in earlier.items() if each.kind is not each.KEYWORD_ONLY]
    bound = today.bind_partial(*positional).arguments
    assert bound == dict(zip(positional, positional, strict=True))
    for name, each in earlier.items():
        assert name in defaults
        assert each.default in (each.empty, ..., defaults[name]), name


@pytest.mark.parametrize("path", SURFACE["attributes"])
def test_a_class_has_its_attributes(path):
    kind = resolve_name(path)
    fields = {name for base in kind.__mro__ for name in inspect.get_annotations(base)}
    assert set(SURFACE["attributes"][path]) <= fields | set(dir(kind))


@pytest.mark.parametrize("name", SURFACE["commands"])
def test_a_command_has_its_arguments_and_flags(name):
    earlier, today = SURFACE["commands"][name], typer.main.get_command(app).commands[name].params
    flags = {flag for each in today for flag in each.opts}
    assert {flag for flag in earlier if flag.startswith("-")} <= flags
    arguments = [each for each in today if not each.opts[0].startswith("-")]
    assert len(arguments) >= sum(not flag.startswith("-") for flag in earlier)
    assert sum(each.required for each in today) <= sum(earlier.values())


def test_the_package_runs_as_a_module(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["ieng", "cases"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module("ieng", run_name="__main__")
    listed = {line.split()[0] for line in capsys.readouterr().out.splitlines()}
    assert {"ieee33-belgian20", "oberrhein-schutterwald", "meshed-town"} <= listed


def test_the_attributes_of_a_case_and_of_a_band(released):
    case = ieng.load_case(released / "case")
    assert (case.name, len(case.power.bus), len(case.gas.junction)) == ("hamlet", 3, 2)
    assert case.settings.fuel_cell[0].wear_per_mwh == 0
    times = pd.date_range("2025-01-01", periods=200, freq="h")
    history = pd.DataFrame({"wind_forecast": 100.0, "wind_actual": [80.0, 110.0] * 100}, times)
    band = resolve_name("ieng.case.fitting.fit_band")(history, "wind", 90)
    assert (band.down_percent, band.up_percent) == pytest.approx((20, 10))
    assert band.held_out_coverage_percent == 100


def test_the_blocks_of_the_model_hold_their_components_under_the_same_indices(released):
    seen = {}

    def extend_power(block):
        (slack,), (storage,), (sgen,) = block.slack_nodes, block.storages, block.sgens
        rows = {"import_mw": slack, "voltage_squared": block.node_of_bus[2]}
        rows |= dict.fromkeys(["storage_mw", "charge_mw", "discharge_mw", "stored_mwh"], storage)
        rows |= dict.fromkeys(["sgen_mw", "sgen_mvar", "available_mw"], sgen)
        note("power", block, rows)

    def extend_gas(block):
        (tank,) = block.tanks
        note("gas", block, {"hydrogen_mw": 0, "fuel_mw": 1, "tank_mw": tank, "tank_mwh": tank})

    def note(party, block, rows):
        assert list(block.steps) == [0, 1, 2]
        block.extra_cost = 100.0
        for name, row in (rows | {"electrolyser_mw": "north", "fuel_cell_mw": "south"}).items():
            seen[party, name] = [getattr(block, name)[row, step] for step in block.steps]

    case = ieng.load_case(released / "case", day="2025-04-15")
    costs = []
    for extensions in ({}, {"extend_power": extend_power, "extend_gas": extend_gas}):
        model = ieng.build_model(case, **extensions)
        pyo.SolverFactory("clarabel").solve(model)
        costs.append(model.cost())
    values = {key: [pyo.value(each) for each in row] for key, row in seen.items()}
    assert costs[1] - costs[0] == pytest.approx(200, abs=0.01)
    assert values["power", "available_mw"] == pytest.approx([4.5, 1.0, 0.5])
    assert values["gas", "fuel_mw"] == pytest.approx([0, 0.8 / 0.55, 0.8 / 0.55], abs=1e-4)
    assert len(model.power.scenario[0].import_mw.extract_values()) == len(model.gas.steps) == 3
