"""Starts benchmarks/remote.py, whose docstring says how to use it."""

from benchmarks.remote import main

if __name__ == "__main__":
    main()
