"""Is this weather value believable?

Each value gets a `Verdict`, and the last one that was not rejected is held for `zenith/surface.py` to use.

1. `verdict.py` has the answers, and the `[qc]` settings.
2. `sensors.py` takes a station's reading, and passes each quantity to its channel.
3. `limits.py` says what real weather can do, anywhere and at this site.
4. `channel.py` compares a value with that quantity's own past: spikes, steps and stuck sensors.

A barometer is also compared with its neighbours, in `network/neighbourhood.py`.
"""
