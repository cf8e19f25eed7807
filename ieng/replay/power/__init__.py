"""The replay of the power network."""
