"""Starts evidence/pglib.py, whose docstring says how to use it."""

from evidence.pglib import main

if __name__ == "__main__":
    main()
