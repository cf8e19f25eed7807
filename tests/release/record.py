"""Records what ieng 0.1.0 wrote and offered. Its output is never made again by later code.

With commit 1253fd0 installed: `python record.py CLONE_OF_THAT_COMMIT OUTPUT_FOLDER`.
"""

import inspect
import json
import os
import re
import shutil
import socket
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

import pandapipes as ps
import pandapower as pp
import pandas as pd
import typer

import ieng
from ieng.cli.app import app
from ieng.tasks.remote.conversation import Journal
from ieng.tasks.remote.protocol import Envelope

DEEP_PATHS = [
    "ieng.case.checks.case_notices",
    "ieng.case.checks.check_case",
    "ieng.case.devices.create_battery",
    "ieng.case.fitting.fit_band",
    "ieng.tasks.remote.split_case",
    "ieng.case.folder.save_case",
    "ieng.cli.app.main",
]
METHODS = {
    "Case": ["replace", "days", "on_day"],
    "Result": ["save", "plot", "to_excel", "to_nets", "to_multinet"],
    "Simulation": ["save", "figures"],
    "Comparison": ["save", "plot", "scenarios"],
}
LEFT_OUT = ("report.html", "results.xlsx")  # large, and never read


def two_days():
    power = pp.create_empty_network()
    pp.create_buses(power, 3, vn_kv=20.0)
    pp.create_ext_grid(power, 0)
    pp.create_lines(power, [0, 1], [1, 2], 6.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(power, 1, p_mw=3.0, q_mvar=0.8)
    pp.create_sgen(power, 2, p_mw=5.0, profile="wind")
    gas = ps.create_empty_network(fluid="hgas")
    ps.create_junctions(gas, 2, pn_bar=4.0, tfluid_k=283.15)
    ps.create_ext_grid(gas, 0, p_bar=4.0, t_k=283.15)
    ps.create_pipe_from_parameters(gas, 0, 1, 5.0, inner_diameter_mm=150.0)
    ps.create_sink(gas, 1, mdot_kg_per_s=0.25)
    profiles = {
        "load": [0.5, 0.9, 1.0, 0.6, 0.8, 0.9],
        "wind": [0.9, 0.2, 0.1, 0.8, 0.7, 0.1],
        "sink": [0.8, 1.2, 1.1, 0.9, 1.0, 1.1],
        "import_price": [45.0, 95.0, 150.0, 40.0, 70.0, 140.0],
    }
    times = pd.date_range("2025-04-15", periods=6, freq="8h", tz="Europe/Brussels")
    case = ieng.Case(
        power,
        gas,
        pd.DataFrame(profiles, times),
        name="hamlet",
        max_export_mw=0.0,
        min_vm_pu=0.95,
        max_vm_pu=1.05,
        max_loading_percent=100.0,
        gas_price_per_mwh=30.0,
        max_h2_percent=10.0,
        min_p_bar=2.0,
        load_percent=5.0,
        sgen_percent=15.0,
        settings={"uncertainty": {"group": {"wind": {"down_percent": 20}}}},
    )
    ieng.create_battery(case, 1, max_p_mw=0.5, max_e_mwh=2.0, efficiency_percent=95)
    ieng.create_electrolyser(case, 2, 0, max_p_mw=1.0, efficiency_percent=73, name="north")
    ieng.create_hydrogen_tank(case, 0, max_e_mwh=3.0, name="tank")
    ieng.create_fuel_cell(case, 1, 1, max_p_mw=0.8, efficiency_percent=55, name="south")
    return case


def load(folder):
    """With relative paths, so that no result names a folder of the recording machine."""
    case = ieng.load_case(folder)
    case.sources = tuple(Path(os.path.relpath(file)) for file in case.sources)
    return case


def write_files():
    ieng.save_case(two_days(), "case")
    case = load("case")
    write_json(case.settings.model_dump(mode="json"), Path("settings.json"))
    day = case.on_day("2025-04-15")
    robust = ieng.run(day, "admm")
    robust.save("results/robust-admm")
    alone = ieng.Case(day.power, profiles=day.profiles, name="power only")
    ieng.run(alone).save("results/power-only")
    ieng.simulate(day, robust, samples=2, seed=1).save("simulation")
    ieng.study(case, "study", workers=1)

    for party, half in zip(("power", "gas"), ieng.split_case(day), strict=True):
        ieng.save_case(half, f"exchange/{party}")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    Journal.remove = lambda _: None
    options = {"token": "a-token-for-this-recording", "deterministic": True}
    with ThreadPoolExecutor() as threads:
        power, gas = load("exchange/power"), load("exchange/gas")
        serving = threads.submit(ieng.serve, gas, "gas", port, out="results/gas-half", **options)
        ieng.connect(
            power, f"http://127.0.0.1:{port}", "power", out="results/power-half", **options
        )
        serving.result()
    for party in ("power", "gas"):
        Path(f"results/{party}-half.negotiation").rename(f"exchange/{party}-out.negotiation")
    write_json(Envelope.model_json_schema(), Path("exchange/envelope.schema.json"))


def surface(clone):
    pages = [clone / "README.md", *clone.glob("docs/*.md"), *clone.glob("examples/*.py")]
    shown = set(re.findall(r"\w+", " ".join(page.read_text("utf-8") for page in pages)))
    paths = [f"ieng.{name}" for name in ieng.__all__] + DEEP_PATHS
    found = {
        path: getattr(import_module(path.rpartition(".")[0]), path.split(".")[-1]) for path in paths
    }
    calls = {path: each for path, each in found.items() if inspect.isfunction(each)}
    calls["ieng.Case"] = ieng.Case
    for owner, names in METHODS.items():
        calls |= {f"ieng.{owner}.{name}": getattr(getattr(ieng, owner), name) for name in names}
    classes = {path: each for path, each in found.items() if inspect.isclass(each)}
    commands = typer.main.get_command(app).commands
    return {
        "calls": {path: parameters(call) for path, call in calls.items()},
        "attributes": {
            path: sorted(
                name for name in {*dir(each), *each.__annotations__} & shown if name[0] != "_"
            )
            for path, each in classes.items()
            if not issubclass(each, Exception)
        },
        "commands": {
            name: {each.opts[0]: each.required for each in command.params}
            for name, command in commands.items()
        },
    }


def parameters(call):
    bare = [
        each.replace(annotation=each.empty) for each in inspect.signature(call).parameters.values()
    ]
    return re.sub(r"<_Keep[^>]*>", "...", str(inspect.Signature(bare)))


def write_json(document, file):
    file.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")


def anonymous(entry):
    entry.uid, entry.gid, entry.uname, entry.gname, entry.mtime = 0, 0, "", "", 0
    return None if entry.name.endswith(LEFT_OUT) else entry


if __name__ == "__main__":
    clone, output = (Path(each).resolve() for each in sys.argv[1:])
    write_json(surface(clone), output / "surface.json")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_files()
        shutil.copytree(next(clone.glob("tests/*/format-1")), "results/clock-change")
        with tarfile.open(output / "written.tar.xz", "w:xz") as archive:
            archive.add(".", filter=anonymous)
        os.chdir(output)
