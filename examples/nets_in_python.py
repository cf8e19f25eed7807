"""Build both nets and a day in Python, and strike a robust deal by ADMM."""

import pandapipes
import pandapower
import pandas as pd

import ieng

power = pandapower.create_empty_network()
station, town, farm = pandapower.create_buses(power, 3, vn_kv=20.0)
pandapower.create_ext_grid(power, station)
pandapower.create_lines(power, [station, town], [town, farm], 6.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
pandapower.create_load(power, town, p_mw=3.0, q_mvar=0.8)
pandapower.create_sgen(power, farm, p_mw=5.0, profile="wind")

gas = pandapipes.create_empty_network(fluid="hgas")
gate, houses = pandapipes.create_junctions(gas, 2, pn_bar=4.0, tfluid_k=283.15)
pandapipes.create_ext_grid(gas, gate, p_bar=4.0, t_k=283.15)
pandapipes.create_pipe_from_parameters(gas, gate, houses, 5.0, inner_diameter_mm=150.0)
pandapipes.create_sink(gas, houses, mdot_kg_per_s=0.25)

profiles = pd.DataFrame(
    {
        "load": [0.5, 0.8, 0.9, 1.0],
        "wind": [0.9, 0.7, 0.2, 0.1],
        "sink": [0.8, 1.2, 0.9, 1.1],
        "import_price": [45.0, 70.0, 95.0, 150.0],
    },
    index=pd.date_range("2025-04-15", periods=4, freq="6h"),
)
case = ieng.Case(
    power=power,
    gas=gas,
    profiles=profiles,
    max_export_mw=0.0,
    min_vm_pu=0.95,
    max_vm_pu=1.05,
    max_loading_percent=100.0,
    gas_price_per_mwh=30.0,
    max_h2_percent=10.0,
    min_p_bar=2.0,
    load_percent=5.0,
    sgen_percent=15.0,
)
ieng.create_battery(case, town, max_p_mw=0.5, max_e_mwh=2.0, efficiency_percent=95)
ieng.create_electrolyser(case, farm, gate, max_p_mw=1.0, efficiency_percent=73)
ieng.create_hydrogen_tank(case, gate, max_e_mwh=3.0)
ieng.create_fuel_cell(case, town, houses, max_p_mw=0.8, efficiency_percent=55)

result = ieng.run(case, method="admm")
print(result)
print(result.prices.round(2))
