"""An NTRIP client, of versions 1 and 2."""

import asyncio
import ssl
from base64 import b64encode
from collections.abc import Callable
from contextlib import aclosing, suppress
from datetime import UTC, datetime
from functools import partial, reduce
from operator import xor

from tropostream import __version__
from tropostream.geodesy.site import Site
from tropostream.service.config.credentials import secret
from tropostream.service.config.source_urls import Caster
from tropostream.service.sources.connection import Connection, Link, State
from tropostream.service.sources.ntrip_reply import Reply, VersionError

GGA_INTERVAL_S = 10.0


class NtripClient:
    """`trust` gives the TLS context for a `ca_file`. Raises ConfigError if a credential cannot be read."""

    def __init__(self, caster: Caster, trust: Callable[[str | None], ssl.SSLContext]) -> None:
        self._caster = caster
        self._tls = trust(caster.ca_file) if caster.tls else None
        password = caster.url_password or secret("password", caster.password_env, caster.password_file)
        login = f"{caster.username}:{password or ''}".encode(errors="surrogateescape")
        self._login = b64encode(login).decode() if caster.username else None

    async def link(self) -> Link:
        """Most NTRIP 1 casters answer a version 2 request in their own way, but RTKLIB's hangs up."""
        versions = [self._caster.version] if self._caster.version else [2, 1]
        for version in versions:
            try:
                async with aclosing(self._link(version)) as link:
                    async for payload in link:
                        yield payload
                return
            except VersionError:
                if version == versions[-1]:
                    raise

    async def _link(self, version: int) -> Link:
        server, site, reply = self._caster.server, self._caster.gga_site, Reply()
        with Connection(await asyncio.open_connection(server.host, server.port, ssl=self._tls)) as connection:
            connection.send(self._request(version))
            with suppress(ConnectionResetError):
                while data := await connection.read():
                    for payload in reply.feed(data):
                        if site and not payload:
                            connection.keep_sending(partial(gga, site), GGA_INTERVAL_S)
                        yield payload
        if not reply.accepted:
            raise VersionError(State.CLOSED, "the caster hung up without an answer")

    def _request(self, version: int) -> bytes:
        caster = self._caster
        lines = [
            f"GET /{caster.mountpoint} HTTP/1.{version - 1}",
            f"Host: {caster.server.address}",
            f"User-Agent: NTRIP tropostream/{__version__}",
        ]
        if version == 2:
            lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
            if caster.gga_site:
                lines.append(f"Ntrip-GGA: {gga(caster.gga_site).decode().strip()}")
        if self._login:
            lines.append(f"Authorization: Basic {self._login}")
        return "\r\n".join([*lines, "", ""]).encode()


def gga(site: Site) -> bytes:
    latitude, longitude = _angle(site.lat_deg, 2, "NS"), _angle((site.lon_deg + 180) % 360 - 180, 3, "EW")
    body = (
        f"GPGGA,{datetime.now(UTC):%H%M%S}.00,{latitude},{longitude},1,12,1.0,"
        f"{site.altitude_m:.1f},M,{site.geoid_m:.1f},M,,"
    ).encode()
    return b"$%b*%02X\r\n" % (body, reduce(xor, body))


def _angle(angle_deg: float, digits: int, sides: str) -> str:
    degrees, minutes = divmod(round(abs(angle_deg) * 60, 5), 60)
    return f"{degrees:0{digits}.0f}{minutes:08.5f},{sides[angle_deg < 0]}"
