"""Checked weather as RINEX MET 3.05."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

from tropostream import __version__
from tropostream.formats.archive.daily_file import Layout, gps_calendar
from tropostream.formats.archive.rows import Subject, WeatherRow
from tropostream.formats.rinex.header import VERSION_LABEL
from tropostream.geodesy.frames import to_ecef

_TYPES = {"PR": "pressure", "TD": "temperature", "HR": "humidity"}
_MISSING = -999.9  # a Fortran reader would take a blank for zero


class RinexMet(Layout[WeatherRow]):
    name = "{name}_U_{day:%Y%j}0000_01D_01M_MM{copy}.rnx"
    row = re.compile(r"^( \d{4}(?: \d\d){5})(?:[ \d-]{5}\.\d){3}\n", re.MULTILINE)

    def mark(self, subject: Subject) -> str:
        return subject.mark(subject.sensor_height_m)

    def header(self, subject: Subject, day: datetime) -> str:
        site, at_antenna = subject.site, subject.sensor_height_m is None
        height_m = site.height_m if subject.sensor_height_m is None else subject.sensor_height_m
        position = (*to_ecef(site.lat_deg, site.lon_deg, height_m), height_m)
        comments = [
            self.mark(subject),
            *subject.remarks(),
            "Epochs are GPS time. About one row a minute, not averaged.",
            f"{_MISSING}: not measured, or did not pass quality control.",
            f"PR is for the {'antenna' if at_antenna else 'barometer'}'s ellipsoidal height, given below.",
        ]
        program, made = f"tropostream {__version__}", f"{datetime.now(UTC):%Y%m%d %H%M%S} UTC"
        records = [
            (f"{3.05:9.2f}{'':11}METEOROLOGICAL DATA", VERSION_LABEL),
            (f"{program:40.20}{made}", "PGM / RUN BY / DATE"),
            *((comment, "COMMENT") for comment in comments),
            (subject.name, "MARKER NAME"),
            (f"{len(_TYPES):6}" + "".join(f"{kind:>6}" for kind in _TYPES), "# / TYPES OF OBSERV"),
            *((f"{'UNKNOWN':20}{'UNKNOWN':37}{kind}", "SENSOR MOD/TYPE/ACC") for kind in _TYPES),
            ("".join(f"{value:14.4f}" for value in position) + " PR", "SENSOR POS XYZ/H"),
            ("", "END OF HEADER"),
        ]
        return "".join(f"{text:60}{label}\n" for text, label in records)

    def epoch(self, time: float) -> str:
        return f"{gps_calendar(time): %Y %m %d %H %M %S}"

    def lines(self, rows: Sequence[WeatherRow], before: str) -> str:
        return "".join(
            self.epoch(row.time)
            + "".join(f"{row.values.get(quantity, _MISSING):7.1f}" for quantity in _TYPES.values())
            + "\n"
            for row in rows
        )
