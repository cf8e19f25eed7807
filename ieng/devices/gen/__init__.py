"""The power operator's generators that hold a voltage."""
