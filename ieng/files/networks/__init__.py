"""Power and gas networks from the files that people have."""
