"""The levels to which a schedule fills the tanks."""

from collections.abc import Iterator

import pandas as pd

from ieng.devices.given import Given
from ieng.verdict import DEVICE_TOLERANCE, Validation, charge


def gas_mw(given: Given) -> pd.DataFrame:
    return -given.p_mw


def check(given: Given) -> Iterator[Validation]:
    rating, start = given.each("max_p_mw"), given.each("start_e_mwh")
    e_mwh = start + given.p_mw.cumsum() * given.inputs.step_h
    yield given.within("p_mw", given.p_mw, -rating, rating)
    yield given.within("e_mwh", e_mwh, 0, given.each("max_e_mwh"))
    yield given.ends_at(e_mwh, given.each("end_e_mwh"))
    yield given.state("e_mwh", e_mwh)
    # Tanks belong to the deal: a gas operator whose devices all stand idle does not pay for them.
    if (given.schedule.abs() > DEVICE_TOLERANCE).any(axis=None):
        yield charge("gas", "tank_cost", given.each("daily_cost").sum() * given.inputs.step_h / 24)
