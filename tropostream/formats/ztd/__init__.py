"""GNSS zenith delays. `message.py` reads the live kinds, and `file.py` the files."""
