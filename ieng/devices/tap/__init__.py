"""The tap changers that are scheduled, or that a controller in the net moves."""
