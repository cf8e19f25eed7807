"""Starts evidence/year_study.py, whose docstring says how to use it."""

from evidence.year_study import main

if __name__ == "__main__":
    raise SystemExit(main())
