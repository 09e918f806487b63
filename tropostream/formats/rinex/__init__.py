"""Readers of RINEX weather, navigation and observation files."""
