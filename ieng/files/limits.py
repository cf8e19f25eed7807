"""How much a file may hold. Each limit is far above what real studies bring."""

MAX_FILE_BYTES = 1_000_000_000
"""On disk, and again for a workbook once unpacked."""

MAX_NESTING = 60
"""Levels of a network file, counted through JSON that is stored inside strings."""

MAX_STEPS = 1_100_000
"""Rows of a time table: two years of minutes, or thirty of quarter-hours."""

MAX_CELLS = 200_000_000
"""Rows times columns: a year of quarter-hours for 5,700 elements."""

MAX_EMPTY_CELLS = 1_000_000
"""Rows times columns of a sheet that holds next to nothing, as one with a stray cell does."""
