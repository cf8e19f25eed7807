"""The power operator chooses when vehicles or batches take their energy."""
