"""A receiver's stream to epochs. Start with `stream.py`, which calls the rest."""
