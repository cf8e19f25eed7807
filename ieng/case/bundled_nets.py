"""The nets that `bundled:NAME` stands for. networks/README.md gives their origin."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandapipes.networks
import pandapower as pp
import pandapower.networks

from ieng.case.bundled import case_folder
from ieng.files.networks.read import read_gas_net, read_power_net

_LOAD_TAN_PHI = 0.2031  # the power factor of 0.98 that mv_oberrhein sets by default
_PEAK_LOAD_SCALING = 0.6
_TAP_POSITION = -2.0
_WIND_PARK_MW = 12.0


def _oberrhein() -> pp.pandapowerNet:
    """pandapower's MV Oberrhein, with a wind park at each substation and one battery."""
    # mv_oberrhein() reads this file too, but then runs a power flow that starts numba.
    net = pp.from_json(str(Path(pandapower.networks.__file__).parent / "mv_oberrhein.json"))
    net.name = "MV Oberrhein"
    net.load["q_mvar"] = _LOAD_TAN_PHI * net.load.p_mw
    net.load["scaling"] = _PEAK_LOAD_SCALING
    net.trafo["tap_pos"] = _TAP_POSITION
    net.sgen = net.sgen.assign(q_mvar=0.0, scaling=1.0, max_p_mw=net.sgen.p_mw, profile="solar")
    busbars = net.trafo.lv_bus.tolist()
    for bus in busbars:
        name = f"wind {bus}"
        pp.create_sgen(net, bus, _WIND_PARK_MW, max_p_mw=_WIND_PARK_MW, name=name, profile="wind")
    ratings = {"max_e_mwh": 4.0, "min_e_mwh": 2.0, "min_p_mw": -1.0, "max_p_mw": 1.0}
    pp.create_storage(net, busbars[1], p_mw=0.0, soc_percent=75.0, name="battery", **ratings)
    return net


def _stored(carrier: str, case: str) -> Callable[[], Any]:
    read = read_power_net if carrier == "power" else read_gas_net
    return partial(read, case_folder(case) / f"{carrier}.json")


BUNDLED_NETS: dict[str, dict[str, Callable[[], Any]]] = {
    "power": {
        "ieee33": _stored("power", "ieee33-belgian20"),
        "oberrhein": _oberrhein,
        "meshed-town": _stored("power", "meshed-town"),
        "wind-valley": _stored("power", "wind-valley"),
    },
    "gas": {
        "belgian20": _stored("gas", "ieee33-belgian20"),
        "schutterwald": pandapipes.networks.schutterwald_gas,
        "meshed-town": _stored("gas", "meshed-town"),
        "wind-valley": _stored("gas", "wind-valley"),
    },
}
