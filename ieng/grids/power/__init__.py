"""A pandapower net as typed arrays."""
