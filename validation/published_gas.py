"""Starts evidence/published_gas.py, whose docstring says how to use it."""

from evidence.published_gas import main

if __name__ == "__main__":
    raise SystemExit(main())
