"""The rows of an archive, the station that they describe, and its names in files."""

import re
from base64 import b32encode
from hashlib import sha256
from textwrap import wrap
from urllib.parse import quote

from msgspec import Struct

from tropostream.formats.messages import Gradient, ModelNames
from tropostream.geodesy.site import Site

INTERVAL_S = 60
MARK = "tropostream archive 1"  # the layout's version

_PLAIN = re.compile(r"(?!(?:CON|PRN|AUX|NUL|COM\d|LPT\d)$)[A-Z0-9]{1,9}")  # Windows reserves those
_MOST_ID_SHOWN = 64


class Subject(Struct, frozen=True):
    """The station as a file's header describes it. Unless `surveyed`, `site` is the receiver's own fix."""

    id: str
    site: Site
    surveyed: bool
    sensor_height_m: float | None
    model: ModelNames

    @property
    def name(self) -> str:
        """The id made safe for file names and markers. Ids that differ only in case get different names."""
        return self._name(32)

    @property
    def code(self) -> str:
        """The name in nine characters."""
        return self._name(1)

    def _name(self, letters: int) -> str:
        if _PLAIN.fullmatch(self.id):
            return self.id
        return f"{re.sub('[^A-Z0-9]', '', self.id.upper())[:letters] or 'X'}_{_digest(self.id)}"

    def mark(self, *facts: object) -> str:
        """A header line with a digest of the station, its surveyed position and `facts`.

        Rows are added only to a file with the same mark, so that its header stays true of every row.
        """
        site = self.site
        place = f"{site.lat_deg:.7f} {site.lon_deg:.7f} {site.height_m:.3f}" if self.surveyed else ""
        return f"{MARK}, key {_digest('/'.join([self.id, place, *map(str, facts)]))}"

    def remarks(self) -> list[str]:
        """Comments for the header, in lines of at most 60 ASCII characters."""
        shown = quote(self.id[:_MOST_ID_SHOWN], safe="", errors="backslashreplace")
        lines = wrap(f"Station id, percent-encoded: {shown}", 60, break_on_hyphens=False)
        return lines if self.surveyed else [*lines, "The position is the receiver's own, at the first row."]


class Row(Struct):
    time: int  # UTC
    subject: Subject


class WeatherRow(Row):
    values: dict[str, float]  # by quantity, in hPa, °C and percent


class DelayRow(Row):
    zhd_m: float
    zwd_m: float
    sigma_m: float
    gradient: Gradient | None
    source: str


def _digest(text: str) -> str:
    return b32encode(sha256(text.encode(errors="surrogatepass")).digest()).decode()[:7]
