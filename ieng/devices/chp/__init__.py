"""Combined heat and power: the power operator burns bought gas, and sells the heat."""
