"""Help with writing and checking a case: `ieng init` and `ieng check`."""
