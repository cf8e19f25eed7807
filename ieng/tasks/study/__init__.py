"""`ieng study`: every day of a long profile."""
