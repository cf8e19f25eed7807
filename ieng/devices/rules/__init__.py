"""The model and the checks of the operating rules that all converters share."""
