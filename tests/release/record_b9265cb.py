"""Records what commit b9265cb, the last state of ieng 0.1.0, wrote. It is never run again.

With that commit installed: `python record_b9265cb.py OUTPUT_FOLDER`.
"""

import os
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.networks import case9
from record import anonymous, load, two_days, write_json

import ieng


def every_feature():
    """It names a criterion, a flow, and each kind of device and key that came after 1253fd0."""
    plain = two_days()
    power, gas = plain.power, plain.gas
    power.ext_grid["bus"] = pp.create_bus(power, 110.0)
    pp.create_transformer(power, 3, 0, "25 MVA 110/20 kV")
    times = pd.date_range("2025-03-16", periods=90, freq="8h", tz="Europe/Brussels")
    actual = 0.6 + 0.05 * np.sin(np.arange(len(times)))
    case = ieng.Case(
        power,
        gas,
        plain.profiles,
        name="every feature",
        export_price_per_mwh=10.0,
        lost_load_cost_per_mwh=3000.0,
        gas_price_per_mwh=30.0,
        max_h2_percent=10.0,
        min_p_bar=2.0,
        min_relative_density=0.5,
        flow="dynamic",
        load_percent=5.0,
        history=pd.DataFrame({"wind_forecast": 0.6, "wind_actual": actual}, times),
        coverage_percent=90.0,
        criterion="sure_gain",
    )
    ieng.create_tap_changer(case, 0, max_moves=2, cost_per_move=1.0)
    ieng.create_electrolyser(case, 2, 0, max_p_mw=1.0, technology="alkaline", name="north")
    ieng.create_hydrogen_offtake(case, 0, max_p_mw=0.3, price_per_mwh=90.0, name="buses")
    heat = {"heat_efficiency_percent": 45, "heat_price_per_mwh": 30}
    ieng.create_chp(case, 1, 1, max_p_mw=0.5, efficiency_percent=38, name="pool", **heat)
    return case


def on_defaults():
    """It leaves out every key whose default has changed since, and would now run otherwise."""
    plain = two_days().on_day("2025-04-15")
    power, gas = plain.power, plain.gas
    power.sgen["profile"] = "Wind  North"
    gas.pipe["inner_diameter_mm"] = 125.0
    profiles = plain.profiles.rename(columns={"wind": "Wind  North"}).assign(
        import_price=[-20.0, 95.0, 150.0], export_price=[-25.0, 90.0, 145.0]
    )
    keys = {"gas_price_per_mwh": 30.0, "max_h2_percent": 10.0, "sgen_percent": 15.0}
    case = ieng.Case(power, gas, profiles, name="town\u00a01", **keys)
    ieng.create_electrolyser(case, 2, 0, max_p_mw=1.0, efficiency_percent=73, name="north")
    ieng.create_electrolyser(case, 2, 0, max_p_mw=0.1, efficiency_percent=0.7, name="slip")
    ieng.create_fuel_cell(case, 1, 1, max_p_mw=2.0, efficiency_percent=55, name="south")
    return case


def now_refused():
    """It ran with notices, and with a limit that was not checked."""
    plain = two_days().on_day("2025-04-15")
    power, gas = plain.power, plain.gas
    power.storage["sn_mva"] = 0.05
    gas.junction["tfluid_k"], gas.ext_grid["t_k"], gas.pipe["k_mm"] = 10.0, 10.0, 0.0
    profiles = plain.profiles.rename(columns={"import_price": "Spot [DKK/MWh]"})
    keys = {"import_price_per_mwh": "Spot [DKK/MWh]", "gas_price_per_mwh": 30.0}
    return ieng.Case(power, gas, profiles, name="slips", load_percent=0.05, **keys)


def write_files():
    ieng.save_case(every_feature(), "cases/every-feature")
    toml = Path("cases/every-feature/case.toml")
    marked = "price_per_mwh = 30.0  # ASSUMED: last month's\nflow"
    toml.write_text(toml.read_text("utf-8").replace("price_per_mwh = 30.0\nflow", marked), "utf-8")
    ieng.save_case(now_refused(), "cases/now-refused")
    ieng.save_case(two_days(), "cases/plain")
    for folder in Path("cases").iterdir():
        settings = load(folder).settings.model_dump(mode="json", exclude_unset=True)
        write_json(settings, Path(f"{folder}.json"))

    day = load("cases/every-feature").on_day("2025-04-15")
    featured = ieng.run(day)
    featured.save("results/every-feature")
    ieng.run(on_defaults()).save("results/on-defaults")
    ieng.run(load("cases/now-refused")).save("results/now-refused")
    ieng.run(ieng.Case(case9(), use_opf_data=True)).save("results/opf")
    ieng.simulate(day, featured, samples=2, seed=1).save("simulation")
    ieng.study(load("cases/plain"), "study", workers=1)


if __name__ == "__main__":
    output = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_files()
        with tarfile.open(output / "written-b9265cb.tar.xz", "w:xz") as archive:
            archive.add(".", filter=anonymous)
        os.chdir(output)
