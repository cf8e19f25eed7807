"""Gas flow in time: pipes store gas, and carry its hydrogen along with the flow."""
