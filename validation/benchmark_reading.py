"""Starts benchmarks/reading.py, whose docstring says how to use it."""

from benchmarks.reading import main

if __name__ == "__main__":
    main()
