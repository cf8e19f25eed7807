"""The gas operator's part of every problem."""
