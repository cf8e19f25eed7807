"""pandapower and pandapipes nets as typed arrays."""
