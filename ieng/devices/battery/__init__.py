"""The power operator's storages."""
