"""The gas operator sells pure hydrogen, as to a filling station."""
