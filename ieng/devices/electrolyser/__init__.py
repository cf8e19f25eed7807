"""The gas operator buys power, and makes hydrogen of it."""
