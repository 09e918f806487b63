"""Mapping functions, which take a zenith delay to a slant."""
