"""The power operator's static generators, which it may curtail."""
