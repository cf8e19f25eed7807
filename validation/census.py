"""Starts evidence/census.py, whose docstring says how to use it."""

from evidence.census import main

if __name__ == "__main__":
    main()
