"""Load that is shed at a price, where the network cannot serve it."""
