"""The gas network's limits under dynamic flow, as linear rows that reach back in time."""
