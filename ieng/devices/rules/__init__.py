"""The operating rules that all converters share: when they may run, and how hard."""
