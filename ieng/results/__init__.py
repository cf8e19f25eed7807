"""The result of a run, its files and its way back into the nets."""
