"""Starts evidence/wind_valley_day.py, whose docstring says how to use it."""

from evidence.wind_valley_day import main

if __name__ == "__main__":
    raise SystemExit(main())
