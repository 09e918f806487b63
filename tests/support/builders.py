"""Inputs built without the code under test, and small conveniences."""

import json
import os
import shutil
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import reduce
from itertools import cycle
from operator import xor

import pytest

NOON = datetime(2026, 6, 25, 12, tzinfo=UTC).timestamp()
JOZ2 = "--site=52.0978,21.0324,152.52", "--geoid", "31.359"
JOZ2_TOML = """
[[station]]
id = "JOZ2"
lat_deg = 52.0978
lon_deg = 21.0324
height_m = 152.52
geoid_m = 31.359
"""
WEATHER = {"pressure_hpa": 998.8, "temperature_c": 17.2, "humidity_pct": 46}


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def messages(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]


# One delay in COST-716, with a gap for its confidence word.
COST = """COST-716 V2.2a           INVENTED
HILL XXXXXXXXX           A hill
RECEIVER                 ANTENNA
   45.000000    7.000000     300.000     252.000       0.000
16-MAR-2026 06:00:00     16-MAR-2026 07:00:00
NOBODY
    5   60   60
00000000
   1
  6  0  0 {} 2345.6   12.5   -9.9   -9.9  981.3  280.1   61.5 999.99
"""


def program(name, package=None):
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")
    if path is None:
        pytest.skip(f"needs the system package {package or name}")
    return path


def iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z")


def unix(text):
    return datetime.fromisoformat(text).timestamp()


def nmea(*bodies):
    return b"".join(b"$%b*%02X\r\n" % (body.encode(), reduce(xor, body.encode())) for body in bodies)


def clock(time):
    return f"{datetime.fromtimestamp(time, UTC):%H%M%S.%f}"[:9]


def rmc(time, status="A"):
    date = f"{datetime.fromtimestamp(time, UTC):%d%m%y}"
    return nmea(f"GPRMC,{clock(time)},{status},4500.0000,N,00700.0000,E,0.0,0.0,{date},,,A")


def gga(time, altitude="100.0", separation="48.0", place="4500.0000,N,00700.0000,E", quality=1):
    return nmea(f"GPGGA,{clock(time)},{place},{quality},08,1.0,{altitude},M,{separation},M,,")


def gsv(*satellites, talker="GP"):
    """Each satellite is a number, an elevation and an azimuth."""
    groups = [satellites[at : at + 4] for at in range(0, len(satellites), 4)]
    return nmea(
        *(
            f"{talker}GSV,{len(groups)},{index},{len(satellites):02d}"
            + "".join(f",{n:02d},{elevation:02d},{azimuth:03d},40" for n, elevation, azimuth in group)
            for index, group in enumerate(groups, 1)
        )
    )


def sky_json(time, sat=("G05", "E11"), elevation=(40, 12), azimuth=(120, 251), **more):
    return json.dumps(
        {"time": iso(time), "sat": sat, "elevation_deg": elevation, "azimuth_deg": azimuth, **more}
    )


def pieces(data, sizes):
    at = 0
    for size in cycle(sizes):
        if at >= len(data):
            return
        yield data[at : at + size]
        at += size
