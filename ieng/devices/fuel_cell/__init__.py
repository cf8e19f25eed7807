"""The power operator buys gas, and makes power of it."""
