"""Connections to the upstream grid whose voltage the power operator may set."""
