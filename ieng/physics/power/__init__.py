"""The verdict of the AC power flow."""
