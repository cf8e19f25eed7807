"""Steady gas flow with a hydrogen share of its own at every node."""
