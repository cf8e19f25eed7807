"""The gas operator keeps hydrogen for a later step."""
