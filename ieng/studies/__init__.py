"""Comparison of models, simulated operation and many days."""
