"""Pyomo models on the Clarabel conic solver."""
