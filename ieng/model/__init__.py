"""The two operators' problems as Pyomo blocks, and the repair that makes them exact."""
