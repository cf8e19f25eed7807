"""The libraries' own networks, as the census runs them."""

import random
from collections.abc import Callable
from functools import partial
from typing import Any

import pandapipes.networks as gas
import pandapower.networks as power

from ieng.files.networks.read import read_power_net

_SIMBENCH = (
    *("1-MV-rural--0-sw", "1-MV-rural--2-sw", "1-MV-semiurb--0-sw", "1-MV-urban--0-sw"),
    *("1-MV-comm--0-sw", "1-LV-rural1--2-sw", "1-LV-semiurb4--0-sw", "1-LV-urban6--0-sw"),
)
_GAS = (
    *("gas_versatility", "gas_3parallel", "gas_meshed_delta", "gas_meshed_square"),
    *("gas_meshed_pumps", "gas_meshed_two_valves", "gas_2eg_hnet", "gas_one_pipe1"),
    *("gas_one_pipe2", "gas_strand_2pipes", "gas_strand_pump", "gas_tcross1", "gas_tcross2"),
)


def _kerber_village() -> Any:
    random.seed(0)  # it draws its cable types
    return power.create_kerber_dorfnetz()


NETWORKS: dict[str, Callable[[], Any]] = {
    "case33bw": power.case33bw,
    "CIGRE MV": power.create_cigre_network_mv,
    "CIGRE MV, all DER": partial(power.create_cigre_network_mv, with_der="all"),
    "CIGRE LV": power.create_cigre_network_lv,
    "MV Oberrhein": power.mv_oberrhein,
    "MV Oberrhein, generation": partial(power.mv_oberrhein, "generation"),
    "MV Oberrhein, substations": partial(power.mv_oberrhein, include_substations=True),
    "Kerber landnetz_freileitung_1": power.create_kerber_landnetz_freileitung_1,
    "Kerber dorfnetz": _kerber_village,
    "Kerber vorstadtnetz_kabel_1": power.create_kerber_vorstadtnetz_kabel_1,
    "Kerber extrem_vorstadtnetz_trafo_1": power.kb_extrem_vorstadtnetz_trafo_1,
    "Dickert, default": power.create_dickert_lv_network,
    "Dickert, long and bad": partial(
        power.create_dickert_lv_network, "long", "C&OHL", "multiple", "bad"
    ),
    "LV Schutterwald": power.lv_schutterwald,
    "simple_mv_open_ring_net": power.simple_mv_open_ring_net,
    "IEEE European LV": power.ieee_european_lv_asymmetric,
    "example_multivoltage": power.example_multivoltage,
    **{f"SimBench {code}": partial(read_power_net, f"simbench:{code}") for code in _SIMBENCH},
    "schutterwald_gas": gas.schutterwald_gas,
    "schutterwald_gas, no houses": partial(gas.schutterwald_gas, include_houses=False),
    **{name: getattr(gas, name) for name in _GAS},
}
