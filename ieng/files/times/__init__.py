"""Dates, time zones and step lengths."""
