"""A pandapipes net as typed arrays."""
