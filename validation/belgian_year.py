"""Starts evidence/belgian_year.py, whose docstring says how to use it."""

from evidence.belgian_year import main

if __name__ == "__main__":
    raise SystemExit(main())
