"""What the supply in a replay costs besides its price."""

import pandas as pd

from ieng.arrays import Floats
from ieng.devices.kind import Inputs, Party
from ieng.devices.tariff.spec import BOUGHT, CO2, co2_cost_per_mwh, co2_t_per_mwh, peak_of
from ieng.verdict import Validation, charge, merge


def tariff_charges(inputs: Inputs, party: Party, bought_mw: Floats) -> Validation:
    verdicts, state = [], {}
    if peak := peak_of(inputs, party):
        above_mw = (bought_mw - peak.so_far_mw).max(initial=0.0)
        verdicts.append(charge(party, "peak_charge", peak.price_per_mw * above_mw))
        state[BOUGHT.format(party)] = bought_mw
    if (factor := co2_t_per_mwh(inputs, party)) is not None:
        cost = co2_cost_per_mwh(inputs, party) @ bought_mw * inputs.step_h
        verdicts.append(charge(party, "co2_cost", float(cost)))
        state[CO2.format(party)] = factor * bought_mw * inputs.step_h
    return merge(*verdicts, Validation(state=pd.DataFrame(state, inputs.times)))
