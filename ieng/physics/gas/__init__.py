"""The verdict of the gas flow."""
