"""Delays from rays through a profile of the air. Read `profile.py`, `rays.py`, then `fit.py`."""
