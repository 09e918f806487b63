"""How does an RTK rover get a base's RTCM, altered for the troposphere between the two?

1. `server.py` accepts NTRIP clients, and checks their passwords. `protocol.py` has the requests and answers.
2. `mountpoint.py` takes one base's frames from its decoders, and alters them for each rover.
3. `rover.py` is one client's connection, and the position that it reports.

The delays come from the engine's `rtk/relay.py`, and `formats/rtcm/alter.py` rewrites the bits.
"""
