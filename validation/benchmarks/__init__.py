"""The parts of validation/benchmark.py. Each has `report(options)`, which yields Markdown."""
