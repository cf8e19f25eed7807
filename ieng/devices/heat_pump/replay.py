"""The heat that a schedule makes, and what the store and the backup must then do."""

from collections.abc import Iterator

import numpy as np

from ieng.devices.given import Given
from ieng.verdict import Validation


def check(given: Given) -> Iterator[Validation]:
    """The backup gives as little as it can, and as late."""
    step_h, start_mwh = given.inputs.step_h, given.each("start_e_mwh")
    price = given.each("backup_price_per_mwh", absent=np.nan)
    heat_mw = given.p_mw * given.each("cop")
    unaided_mwh = start_mwh + (heat_mw - given.each("demand_mw")).cumsum() * step_h
    still_made_mwh = (heat_mw.sum() - heat_mw.cumsum()) * step_h
    floor_mwh = (start_mwh - still_made_mwh).clip(lower=0)
    backup_mwh = (floor_mwh - unaided_mwh).clip(lower=0).cummax() * ~np.isnan(price)
    backup_mw, e_mwh = backup_mwh.diff().fillna(backup_mwh) / step_h, unaided_mwh + backup_mwh
    yield given.within_rating()
    yield given.within("e_mwh", e_mwh, 0, capacity := given.each("max_e_mwh"), capacity > 0)
    yield given.ends_at(e_mwh, start_mwh)
    for quantity, values in (("e_mwh", e_mwh), ("heat_mw", heat_mw), ("backup_mw", backup_mw)):
        yield given.state(quantity, values)
    yield given.cost("backup_heat", backup_mw, np.nan_to_num(price))
