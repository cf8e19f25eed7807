"""Loads whose power the power operator decides."""
