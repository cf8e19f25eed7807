"""What the devices between the two networks share: their data and their operating rules."""
