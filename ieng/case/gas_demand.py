"""The band of the gas demand: in each step, all sinks may miss their forecast by one factor."""

import numpy as np

from ieng.arrays import Floats
from ieng.case import series
from ieng.case.case import Case
from ieng.case.uncertainty import scaled_profiles


def sink_band(case: Case) -> Floats:
    """[step] the share of the forecast on each side. All zero without `sink_percent`."""
    return series.price(case, case.settings.at("gas.uncertainty.sink_percent") or 0.0) / 100


def demand_outcomes(case: Case, swinging: bool) -> dict[str, Case]:
    """The outcomes that come closest to the limits, by name. There are none without a band.

    Low demand dilutes hydrogen least, and high demand lowers the pressure most. Where pipes hold
    gas, what was blended at one end of the band may be drawn at the other, which `swinging` adds.
    """
    if not sink_band(case).any():
        return {}
    ones = np.ones(len(case.times))
    deviations = {"gas-demand-low": -ones, "gas-demand-high": ones}
    if (price := series.gas_price(case)).min() < 0 < price.max():
        deviations["gas-demand-dearest"] = np.sign(price)
    if swinging and len(ones) > 1:
        deviations["gas-demand-low-high"] = (-ones).cumprod()
        deviations["gas-demand-high-low"] = -(-ones).cumprod()
    return {name: with_demand(case, each) for name, each in deviations.items()}


def with_demand(case: Case, deviation: Floats) -> Case:
    """The case at one outcome, with no uncertainty. A deviation of 1 is the top of the band."""
    factor = (1 + deviation * sink_band(case)).clip(min=0)
    factors = {("sink", index): factor for index in series.elements(case, "gas", "sink").index}
    return case.replace(
        profiles=scaled_profiles(case, factors), settings=case.settings.without_uncertainty()
    )
