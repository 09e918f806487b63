"""What should be taken off observations, for the caster and for `correct`?

The program that reads them has a troposphere model of its own, so only what that model misses is taken off.
Here a "positioning engine" is such a program, as RTKLIB is, and never our own `Engine`.

1. `positioning_engines.py` says what each of them models.
2. `unmodelled.py` gives our slant delay less theirs, at any number of antennas. `correct` needs no more.
3. `relay.py` does that live, for one base and all its rovers.
4. `slew.py` lets each change in slowly, so that a carrier phase never steps.
"""
