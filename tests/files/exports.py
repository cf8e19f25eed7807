"""Writes one known series in the forms that exports have. It shares no code with the reader."""

import pandas as pd

HOUR = pd.Timedelta(hours=1)
UNITS = {"MW": 1, "kW": 1e3, "W": 1e6, "kWh": 1e3, "MWh": 1}


def steps_around(day, zone, minutes):
    start, end = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-1, 2))
    return pd.date_range(start, end, freq=f"{minutes}min", tz=zone, inclusive="left")


def _end_of_day(end, date):
    if end == end.normalize():
        return [f"{end - pd.Timedelta(days=1):{date}}", "24:00"]
    return [f"{end:{date}}", f"{end:%H:%M}"]


def _elapsed(time, step):
    return (time - time.normalize()) // step + 1


def _on_the_clock(time, step):
    return pd.Timedelta(hours=time.hour, minutes=time.minute) // step + 1


def _wall(time):
    return time.tz_localize(None)


# For each form: the headers of its time columns, and their cells for a time, a step and a date's
# spelling.
FORMS = {
    "local": (["time"], lambda t, s, d: [f"{t:{d} %H:%M}"]),
    "offsets": (["time"], lambda t, s, d: [t.isoformat()]),
    "utc in header": (["TimeUTC"], lambda t, s, d: [f"{t.tz_convert('UTC'):{d} %H:%M}"]),
    "utc in comment": (["time"], lambda t, s, d: [f"{t.tz_convert('UTC'):{d} %H:%M}"]),
    "fixed offset": (["Date (GMT+3)"], lambda t, s, d: [f"{t.tz_convert('Etc/GMT-3'):{d} %H:%M}"]),
    "twin": (
        ["local_time", "time_utc"],
        lambda t, s, d: [f"{t:{d} %H:%M}", f"{t.tz_convert('UTC'):{d} %H:%M}"],
    ),
    "zone column": (
        ["date", "from", "zone"],
        lambda t, s, d: [f"{t:{d}}", f"{t:%H:%M}", t.tzname()],
    ),
    "compact": (["time"], lambda t, s, d: [f"{t:%Y%m%d%H%M}"]),
    "range": (["MTU"], lambda t, s, d: [f"{t:{d} %H:%M} - {_wall(t) + s:{d} %H:%M}"]),
    "tight range": (["MTU"], lambda t, s, d: [f"{t:{d} %H:%M}-{_wall(t) + s:%H:%M}"]),
    "date, range": (["Date", "Hours"], lambda t, s, d: [f"{t:{d}}", f"{t:%H:%M}-{t + s:%H:%M}"]),
    "date in parts": (
        ["Year", "Month", "Day", "Hour", "Minute"],
        lambda t, s, d: [t.year, t.month, t.day, t.hour, t.minute],
    ),
    "elapsed periods": (["Date", "Period"], lambda t, s, d: [f"{t:{d}}", _elapsed(t, s)]),
    "clock periods": (["Date", "Period"], lambda t, s, d: [f"{t:{d}}", _on_the_clock(t, s)]),
    "from zero": (["Date", "Period"], lambda t, s, d: [f"{t:{d}}", _on_the_clock(t, s) - 1]),
    "ends by new clock": (["Interval end"], lambda t, s, d: [f"{t + s:{d} %H:%M}"]),
    "ends by old clock": (["Zeit bis"], lambda t, s, d: [f"{_wall(t) + s:{d} %H:%M}"]),
    "ends with offsets": (["EndTime"], lambda t, s, d: [(t + s).isoformat()]),
    "to 24:00": (["Date", "Time"], lambda t, s, d: _end_of_day(_wall(t) + s, d)),
    "to 00:00": (["Date", "Time"], lambda t, s, d: [f"{t:{d}}", f"{_wall(t) + s:%H:%M}"]),
    "across": (["Date", "Period"], lambda t, s, d: [f"{t:{d}}", _elapsed(t, s)]),
}


def export(series, form, *, unit, unit_place, date, separator, is_newest_first, has_decoy):
    """The text of a file with `series`, which is in MW. A decoy is a second series in rows."""
    step = series.index[1] - series.index[0]
    headers, cells = FORMS[form]
    values = series * UNITS[unit] * (step / HOUR if unit.endswith("h") else 1)
    spelt = [repr(value).replace(".", "," if separator == ";" else ".") for value in values]
    areas = ["north", "south"] if has_decoy else ["south"]
    lines = ["# All times are in UTC"] * (form == "utc in comment")
    if form == "across":
        days = pd.Series(spelt).groupby([cells(t, step, date)[0] for t in series.index], sort=False)
        lines += [f"Unit: {unit}"]
        head = [["Date", "Area", *range(1, 25 * HOUR // step + 1)]]
        rows = [
            [day, area, *(row if area == "south" else ["7"] * len(row))]
            for day, row in days
            for area in areas
        ]
    else:
        lines += [f"# Units: value in {unit}"] * (unit_place == "comment")
        head = [[*headers, "Area", f"value [{unit}]" if unit_place == "header" else "value"]]
        head += [[""] * (len(headers) + 1) + [f"Power ({unit})"]] * (unit_place == "row")
        rows = [
            [*cells(time, step, date), area, value if area == "south" else "7"]
            for time, value in zip(series.index, spelt, strict=True)
            for area in areas
        ]
    table = head + (rows[::-1] if is_newest_first else rows)
    return "\n".join(lines + [separator.join(map(str, row)) for row in table])
