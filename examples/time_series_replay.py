"""Replay a schedule with pandapower's and pandapipes' own time series, and compare."""

from pandapipes.multinet.timeseries.run_time_series_multinet import run_timeseries

import ieng

result = ieng.run(ieng.load_case("meshed-town"))
multinet = result.to_multinet()
run_timeseries(multinet, range(len(result.schedule)), verbose=False, numba=False)

voltages = multinet.nets["power"].output_writer.iat[0, 0].output["res_bus.vm_pu"]
difference = abs(voltages.to_numpy() - result.res_bus.vm_pu.to_numpy()).max()
print(f"The voltages of run_timeseries differ from ieng's by at most {difference:.0e} pu.")
assert difference < 1e-6
