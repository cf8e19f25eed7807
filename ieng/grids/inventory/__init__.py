"""What becomes of every table and column of pandapower and pandapipes."""
