"""What a schedule sells to the hydrogen offtakes."""

from collections.abc import Iterator

import pandas as pd

from ieng.devices.given import Given
from ieng.verdict import Validation


def gas_mw(given: Given) -> pd.DataFrame:
    return -given.p_mw


def check(given: Given) -> Iterator[Validation]:
    yield given.within_rating()
    yield given.cost("hydrogen_sales", given.p_mw, -given.each("price_per_mwh"))
