"""One known series, in random combinations of forms, is read exactly or refused with its cause."""

import random

import numpy as np
import pandas as pd
import pytest

from ieng.errors import InputError
from ieng.files.profiles import combine_profiles, pick_columns
from ieng.files.tables.read import read_time_table
from ieng.files.tables.table_format import TableFormat
from ieng.files.tables.units import MW, in_units
from tests.files.exports import FORMS, UNITS, export, steps_around

CLOCK_CHANGES = {
    "Europe/Berlin": ("2025-03-30", "2025-10-26"),
    "Europe/London": ("2024-03-31", "2024-10-27"),
    "Europe/Helsinki": ("2025-03-30", "2025-10-26"),
    "America/New_York": ("2025-03-09", "2025-11-02"),
}


def read(path, **keys):
    table = pick_columns(read_time_table(path, TableFormat(**keys)), {"x": "value"}, "file")
    return combine_profiles({"file": in_units(table, {"x": MW}, "file")})["x"]


def check_one(write, form, seed):
    rng = random.Random(f"{form} {seed}")
    zone = rng.choice(list(CLOCK_CHANGES)[: 3 if form == "zone column" else None])
    times = steps_around(CLOCK_CHANGES[zone][seed % 2], zone, rng.choice([60, 60, 30, 15]))
    series = pd.Series([rng.randrange(-80, 800) / 16 for _ in times], times)
    has_decoy = rng.random() < 0.3
    text = export(
        series,
        form,
        unit=rng.choice(list(UNITS)),
        unit_place=rng.choice(["header", "row", "comment"]),
        date=rng.choice(["%Y-%m-%d", "%d.%m.%Y", "%d-%b-%Y", "%d/%m/%Y", "%m/%d/%Y"]),
        separator=rng.choice(",;\t"),
        is_newest_first=rng.random() < 0.3,
        has_decoy=has_decoy,
    )
    path, keys = write(text), {"case_timezone": zone} if rng.random() < 0.6 else {}
    # Each refusal must name a key that is still missing, until the file reads.
    settles = {"timezone": ("case_timezone", zone)}
    settles |= {"where = { Area": ("where", {"Area": "south"})} if has_decoy else {}
    while True:
        try:
            found = read(path, **keys)
            break
        except InputError as error:
            named = [pair for word, pair in settles.items() if word in str(error)]
            missing = [pair for pair in named if pair[0] not in keys]
            assert missing, f"{error}\n{text[:300]}"
            keys |= dict(missing[:1])
    assert found.index.tz is not None, text[:300]
    np.testing.assert_array_equal(found.index.asi8, times.asi8, text[:300])
    np.testing.assert_allclose(found, series, rtol=1e-14, err_msg=text[:300])


@pytest.mark.parametrize("form", FORMS)
def test_a_series_is_never_read_wrongly(write, form):
    for seed in range(4):
        check_one(write, form, seed)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_series_is_never_read_wrongly_in_many_more_combinations(write, form):
    for seed in range(4, 24):
        check_one(write, form, seed)
