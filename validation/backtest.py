"""Starts evidence/backtest.py, whose docstring says how to use it."""

from evidence.backtest import main

if __name__ == "__main__":
    raise SystemExit(main())
