"""MATPOWER cases, from their text or binary files to a pandapower net."""
