"""Three neighbouring stations, and a rover that asks a running service for corrections."""

import math
import time

from tests.support.builders import iso, sky_json
from tests.support.processes import until

PLACES = {"A": (52.0, 20.6, 130), "B": (52.5, 21.0, 180), "C": (52.0, 21.5, 240)}
NETWORK = "".join(
    f'[[station]]\nid = "{name}"\nlat_deg = {lat}\nlon_deg = {lon}\nheight_m = {height}\ngeoid_m = 30\n'
    for name, (lat, lon, height) in PLACES.items()
)
BETWEEN = {"lat_deg": 52.2, "lon_deg": 21.0, "height_m": 200, "geoid_m": 30}


def pressure_hpa(height_m):
    """A deep low, 25 hPa under the standard atmosphere."""
    return 988 * (1 - 2.2557e-5 * (height_m - 30)) ** 5.2559


def report(client, at=None, drift_hpa=0.0):
    wobble = math.sin((at or 0) / 5000) / 5
    for name, (_, _, height_m) in PLACES.items():
        count = len(client.messages(name, "zenith"))
        reading = {"pressure_hpa": pressure_hpa(height_m) + wobble + drift_hpa * (name == "B")}
        reading |= {"temperature_c": 8 + wobble, "humidity_pct": 80 + wobble} | (
            {"time": iso(at)} if at else {}
        )
        client.send(name, "met", reading)
        client.await_count(name, "zenith", count + 1)


def ask(client, rover, **more):
    count = len(client.messages(rover, "slant"))
    client.send(rover, "gnss", sky_json(time.time(), **BETWEEN | more))
    return client.await_count(rover, "slant", count + 1)[-1]


def answered(client, station="JOZ2"):
    """Sends skies until one is answered."""
    count = len(client.messages(station, "slant"))

    def again():
        client.send(station, "gnss", sky_json(time.time()))
        time.sleep(0.1)
        return client.messages(station, "slant")[count:]

    return until(again, f"a correction for {station}")[-1]
