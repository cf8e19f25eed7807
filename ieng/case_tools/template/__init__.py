"""A commented case to edit."""
