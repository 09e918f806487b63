"""Is the station where, and when, we take it to be?

A configured position can be mistyped, and a stream can be another station's. Nothing says which side is
wrong, so the sigmas are widened to cover both, and far enough apart no ephemeris is used.

1. `doubts.py` is what a check finds, and how that reaches the zenith estimate and the messages.
2. `position_check.py` compares the configured position with the receiver's own.
3. `mistakes.py` names the slip that would explain their difference.
4. `sky_check.py` compares the reported angles with those from ephemerides.
"""
