"""`ieng serve` and `ieng connect`: the negotiation between two machines."""
