"""Every day of a long profile."""
