"""From a pandapower file, a pandapipes file and a price export to a report, in three commands."""

import subprocess
import sys
from pathlib import Path

import pandapipes
import pandapipes.networks
import pandapower
import pandapower.networks

# These three stand in for your own files.
if not Path("grid.json").exists():
    pandapower.to_json(pandapower.networks.create_kerber_landnetz_freileitung_1(), "grid.json")
if not Path("gas.json").exists():
    pandapipes.to_json(pandapipes.networks.gas_meshed_two_valves(), "gas.json")
if not Path("prices.csv").exists():
    rows = [f"15.06.2024 {hour:02}:00;{20 + abs(hour - 12) ** 2},50" for hour in range(24)]
    Path("prices.csv").write_text("\n".join(["Datum;Preis [EUR/MWh]", *rows]), encoding="utf-8")

for command in (
    "init ieng-town --power grid.json --gas gas.json --prices prices.csv",
    "check ieng-town",
    "run ieng-town --deterministic --out ieng-town-result",
):
    print(f"\n$ ieng {command}", flush=True)
    subprocess.run([sys.executable, "-m", "ieng", *command.split()], check=True)
