"""What the user brings: networks, profiles, devices and settings."""
