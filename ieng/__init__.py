"""Robust, bargained and simulated trade between a power network and a gas network."""
