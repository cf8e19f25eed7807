"""Starts evidence/least_gain.py, whose docstring says how to use it."""

from evidence.least_gain import main

if __name__ == "__main__":
    main()
