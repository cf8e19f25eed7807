"""The studies behind the manual's evidence. The scripts one folder up start them."""
