"""Zenith models, mapping functions and climatologies."""
