"""The physics and arithmetic that the models share."""
