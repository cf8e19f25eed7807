"""What no convex program can decide: whole tap positions, and which way a meter runs."""
