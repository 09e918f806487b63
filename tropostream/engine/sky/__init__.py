"""Where are the satellites?

There are two ways to do better than a receiver's whole degrees. `slant/directions.py` chooses between them.

1. `ephemerides.py` stores broadcast orbits, and gives every satellite's position at a time. It also fixes the
   order of satellites in all the engine's arrays.
2. `arc_tracker.py` refines whole degrees from the moments at which they step. `arc_filter.py` is its Kalman
   filter, and `receiver_habits.py` learns how each receiver rounds and how often it renews its angles.
"""
