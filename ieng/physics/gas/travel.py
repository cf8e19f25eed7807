"""Whether the time that hydrogen takes through the pipes can break a limit that steady flow holds.

Each test errs on the side of yes, since the answer only decides if a dynamic replay is made.
"""

import numpy as np

from ieng.arrays import Floats
from ieng.grids.gas.convert import gas_side
from ieng.grids.gas.pieces import residence_h
from ieng.grids.gas.quality import most_h2
from ieng.physics.devices import NO_HYDROGEN_MW
from ieng.physics.gas.day import GasDay
from ieng.physics.gas.setpoints import GasSetpoints

_PROMPT_H = 1 / 60  # the dynamic replay would hardly see a shorter delay


def travel_matters(setpoints: GasSetpoints, steady: GasDay) -> bool:
    grid, blend = setpoints.grid, setpoints.grid.blend
    injections = np.flatnonzero((setpoints.hydrogen_mw > NO_HYDROGEN_MW).any(axis=1))
    if not len(injections) or not steady.solved.all():
        return False
    if residence_h(grid, setpoints.demand_mw.sum(axis=0).min()) < _PROMPT_H:
        return False
    # The flow past an injection lags behind the demand, so it may still be an earlier, lower one.
    least_mw = np.minimum.accumulate(steady.mean.throughput_mw[injections], axis=1)
    shares = setpoints.hydrogen_mw[injections] / least_mw.clip(min=NO_HYDROGEN_MW)
    # Every injection's richest gas may meet every other's.
    richest = blend.volume_share(min(shares.max(axis=1).sum(), 1.0))
    # Customers who still get natural gas draw less volume, so less gas dilutes the hydrogen.
    swelling = float(blend.gas.hhv_kwh_per_m3 / blend.hhv_kwh_per_m3(richest))
    limit = most_h2(blend, gas_side(setpoints.case)[1])
    at_injection = np.isin([grid.edges.from_node, grid.edges.to_node], injections).any(axis=0)
    mdot = steady.mean.mdot_kg_per_s[at_injection]
    passes_twice = ((mdot > 0).any(axis=1) & (mdot < 0).any(axis=1)).any()
    if limit < 1 and (passes_twice or richest * swelling > limit):
        return True
    return _nears_floor(setpoints, steady.mean.p_bar, swelling)


def _nears_floor(setpoints: GasSetpoints, p_bar: Floats, swelling: float) -> bool:
    """Hydrogen that is still in the pipes raises their losses by less than the volume's square."""
    grid = setpoints.grid
    p_bar = p_bar[list(grid.junction_node.values())]
    top_bar, floor_bar = p_bar.max(), np.c_[grid.p_limits["min_p_bar"]]
    return bool((top_bar**2 - swelling**2 * (top_bar**2 - p_bar**2) < floor_bar**2).any())
