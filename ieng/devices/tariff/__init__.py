"""What an operator pays on its supply besides the price: a peak charge, and CO2."""
