"""The replay of the gas network."""
