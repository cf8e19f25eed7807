"""The power operator's part of every problem."""
