"""RINEX text built without the code under test, and a sky of circular orbits with perfect clocks."""

import math
from datetime import datetime, timedelta

import numpy as np

LIGHT = 299792458.0
EARTH_RATE = 7.2921151467e-5
SQRT_A = 5153.6
START = datetime.fromisoformat("2020-06-21")  # in GPS time, the start of week 2111
ORBITS = {  # node and anomaly
    f"G{6 * slot + plane + 1:02d}": (math.radians(60 * plane), math.radians(72 * slot + 13 * plane))
    for slot in range(5)
    for plane in range(6)
}


def labelled(text, label):
    return f"{text:60}{label}"


def header(version, *more, system="M"):
    opening = labelled(f"{version:9.2f}{'':11}{'OBSERVATION DATA':20}{system}", "RINEX VERSION / TYPE")
    return [opening, *more, labelled("", "END OF HEADER")]


def types3(system, *names):
    return labelled(f"{system}{len(names):5d} {' '.join(names)}", "SYS / # / OBS TYPES")


def types2(*names):
    return labelled(f"{len(names):6d}" + "".join(f"{name:>6}" for name in names), "# / TYPES OF OBSERV")


def epoch3(count, second=0.0, flag=0):
    return f"> {START + timedelta(seconds=second):%Y %m %d %H %M}{second % 60:11.7f}  {flag}{count:3d}"


def fields(*values, flags="  "):
    return "".join(" " * 16 if value is None else f"{value:14.3f}{flags}" for value in values).rstrip()


def _record(sat, time, *rows):
    first, *others = ("".join(f"{value:19.12E}" for value in row) for row in [(0, 0, 0), *rows])
    return [f"{sat} {time:%Y %m %d %H %M %S}{first}", *(f"    {row}" for row in others)]


def navigation(orbits=ORBITS, glonass=()):
    """`glonass` holds a satellite, its channel and its position in kilometres."""
    lines = [
        labelled(f"{3.04:9.2f}{'':11}{'N: GNSS NAV DATA':20}M", "RINEX VERSION / TYPE"),
        labelled("GPSA " + f"{1e-20:12.4E}" * 4, "IONOSPHERIC CORR"),
        labelled("", "END OF HEADER"),
    ]
    for sat, (node, anomaly) in orbits.items():
        shape = (1, 0, 0, anomaly), (0, 0, 0, SQRT_A), (0, 0, node, 0), (math.radians(55), 0, 0, 0)
        lines += _record(sat, START, *shape, (0, 1, 2111, 0), (2, 0, 0, 1), (0, 4))
    for sat, channel, (x, y, z) in glonass:
        lines += _record(sat, START, (x, 0, 0, 0), (y, 0, 0, channel), (z, 3.49, 0, 0))
    return "\n".join(lines) + "\n"


def ecef(lat_deg, lon_deg, height_m):
    lat, lon, squared = math.radians(lat_deg), math.radians(lon_deg), 0.00669437999014
    radius = 6378137 / math.sqrt(1 - squared * math.sin(lat) ** 2)
    across = (radius + height_m) * math.cos(lat)
    return np.array(
        [across * math.cos(lon), across * math.sin(lon), (radius * (1 - squared) + height_m) * math.sin(lat)]
    )


def sight(orbit, place, second):
    """The range in a vacuum, and the elevation in degrees."""
    here, range_m, tilt = ecef(*place), 0.0, math.radians(55)
    for _ in range(4):
        along = orbit[1] + math.sqrt(3.986005e14) / SQRT_A**3 * (second - range_m / LIGHT)
        node = orbit[0] - EARTH_RATE * second
        flat = complex(math.cos(along), math.sin(along) * math.cos(tilt)) * np.exp(1j * node)
        line = SQRT_A**2 * np.array([flat.real, flat.imag, math.sin(along) * math.sin(tilt)]) - here
        range_m = np.linalg.norm(line)
    up = ecef(*place[:2], place[2] + 1) - here
    return range_m, math.degrees(math.asin(line @ up / range_m))


def simulated(place, delay_m, epochs=20):
    """GPS observations with `delay_m(elevation_deg)`, and the broadcast ionosphere of IS-GPS-200 at night."""
    lines = header(3.04, types3("G", "C1C", "L1C", "C2W", "L2W"))
    for second in range(30, 30 * epochs + 1, 30):
        seen = {sat: sight(orbit, place, second) for sat, orbit in ORBITS.items()}
        seen = {sat: each for sat, each in seen.items() if each[1] > 8}
        lines.append(epoch3(len(seen), second))
        for sat, (range_m, elevation_deg) in seen.items():
            range_m += delay_m(elevation_deg)
            night_m, values = 5e-9 * LIGHT * (1 + 16 * (0.53 - elevation_deg / 180) ** 3), []
            for hertz in 1575.42e6, 1227.6e6:
                ionosphere_m = night_m * (1575.42e6 / hertz) ** 2
                values += [range_m + ionosphere_m, (range_m - ionosphere_m) * hertz / LIGHT]
            lines.append(sat + fields(*values))
    return "\n".join(lines) + "\n"
