"""Models that need no sensor: the usual air at a place and season."""
