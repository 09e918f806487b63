"""Real-time tropospheric slant corrections for GNSS receivers."""

__version__ = "0.1.0"
