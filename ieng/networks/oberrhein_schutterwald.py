"""The nets of `oberrhein-schutterwald`. Its case.toml lists every source and assumption."""

from pathlib import Path

import pandapipes as ps
import pandapipes.networks
import pandapower as pp
import pandapower.networks

_LOAD_TAN_PHI = 0.2031  # the power factor of 0.98 that mv_oberrhein sets by default
_PEAK_LOAD_SCALING = 0.6
_TAP_POSITION = -2.0
_WIND_PARK_MW = 12.0


def power_net() -> pp.pandapowerNet:
    """MV Oberrhein, with a wind park at each substation and one battery."""
    # mv_oberrhein() reads this file too, but then runs a power flow that starts numba.
    net = pp.from_json(str(Path(pandapower.networks.__file__).parent / "mv_oberrhein.json"))
    net.name = "MV Oberrhein"
    net.load["q_mvar"] = _LOAD_TAN_PHI * net.load.p_mw
    net.load["scaling"] = _PEAK_LOAD_SCALING
    net.trafo["tap_pos"] = _TAP_POSITION
    net.sgen = net.sgen.assign(q_mvar=0.0, scaling=1.0, max_p_mw=net.sgen.p_mw, profile="solar")
    busbars = net.trafo.lv_bus.tolist()
    for bus in busbars:
        pp.create_sgen(
            net, bus, _WIND_PARK_MW, max_p_mw=_WIND_PARK_MW, name=f"wind {bus}", profile="wind"
        )
    pp.create_storage(
        net,
        busbars[1],
        p_mw=0.0,
        max_e_mwh=4.0,
        min_e_mwh=2.0,
        soc_percent=75.0,
        min_p_mw=-1.0,
        max_p_mw=1.0,
        name="battery",
    )
    return net


def gas_net() -> ps.pandapipesNet:
    """Schutterwald with its house connections, as pandapipes ships it."""
    return pandapipes.networks.schutterwald_gas()
