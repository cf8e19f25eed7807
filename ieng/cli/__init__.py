"""The ieng command."""
