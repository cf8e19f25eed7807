"""The power operator meets a heat demand from a heat pump, a store and a backup."""
