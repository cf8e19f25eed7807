"""How large any input may be. Each limit is far above what real studies bring."""

from collections.abc import Iterator
from dataclasses import dataclass

from ieng.messages import raise_problems


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str
    remedy: str

    def problems(self, count: float, subject: str) -> Iterator[str]:
        """The one problem, if `subject` has too many."""
        if count > self.most:
            yield (
                f"{subject} is too large: it has {count:,.0f} {self.unit}, and the limit is "
                f"{self.most:,}. {self.remedy}"
            )

    def require(self, count: float, subject: str) -> None:
        raise_problems([*self.problems(count, subject)])


_SPLIT = "Split it, or leave out what is not needed."
_FEWER_STEPS = "Check its times, choose a day with --day, or set a longer step_minutes."

# On disk, and again for a workbook once unpacked.
FILE_BYTES = Limit(1_000_000_000, "bytes", _SPLIT)
CASE_FILE_BYTES = Limit(5_000_000, "bytes", "A case.toml holds only settings, and names its files.")
# Two years of minutes, or thirty of quarter-hours.
STEPS = Limit(1_100_000, "steps", f"{_FEWER_STEPS} Or split the file.")
# A year of quarter-hours for 5,700 elements.
CELLS = Limit(200_000_000, "cells", f"{_FEWER_STEPS} Or leave out what is not needed.")
EMPTY_CELLS = Limit(
    1_000_000,
    "cells up to its furthest one, nearly all of them empty",
    "Delete the stray cells to the right of the table and below it.",
)
# Ten times a day of quarter-hours on a utility's network, which takes 1.4 GB.
NODE_STEPS = Limit(
    5_000_000,
    "steps times buses and junctions to solve at once",
    "Choose one day with --day, or run the days one by one with `ieng study`.",
)
# The simulators' lookups then take 800 MB each.
INDEX = Limit(
    100_000_000,
    "as its highest index",
    "Keep such numbers in the column name, and number the rows with the function "
    "create_continuous_elements_index of pandapower or pandapipes.",
)
# The whole circuit is built once for each position. Real changers have up to about 70.
TAP_POSITIONS = Limit(201, "positions", "Correct tap_min, tap_max and tap_step_percent in the net.")
PIPE_SECTIONS = Limit(1_000, "sections", "Lower that number in the net.")
# Dynamic flow cuts every pipe into pieces. This is more than a country's transmission net.
PIPE_KM = Limit(100_000, "km of pipes", "Check that length_km is not in metres.")
# Each point is a choice in every step.
CURVE_POINTS = Limit(100, "points", "Keep only the points at which the curve bends.")
# Two operators exchange names in messages of a bounded size.
NAME_LENGTH = Limit(500, "characters", "Shorten it.")

MAX_NESTING = 60
"""Levels of a network file, counted through JSON that is stored inside strings."""
SHORTEST_STEP_MINUTES, LONGEST_STEP_MINUTES = 1 / 60, 1e6
FIRST_YEAR, LAST_YEAR = 1700, 2200
"""Within what pandas counts in nanoseconds."""


def require_table(rows: int, columns: int, stored_bytes: int, subject: str) -> None:
    """A reader builds every cell up to the furthest, and a filled cell takes more than a byte."""
    if rows * columns > stored_bytes:
        EMPTY_CELLS.require(rows * columns, subject)
    STEPS.require(rows, subject)
    CELLS.require(rows * columns, subject)
