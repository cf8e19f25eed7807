"""Starts benchmarks/dynamic_gas.py, whose docstring says how to use it."""

from benchmarks.dynamic_gas import main

if __name__ == "__main__":
    main()
