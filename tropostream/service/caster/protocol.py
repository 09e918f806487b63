"""What an NTRIP client asks, and what it is answered, in versions 1 and 2."""

import base64
import binascii
import re
from email.utils import formatdate
from http import HTTPStatus
from urllib.parse import unquote

from msgspec import Struct

from tropostream import __version__

MAX_HEAD_BYTES = 8192
HEAD_END = re.compile(rb"\r?\n\r?\n")

_FIRST_LINE = re.compile(r"GET +(?:https?://[^/ ]*)?/?([^ ?]*)(?:\?\S*)? +HTTP/1\.[01] *")


class Request(Struct, frozen=True):
    mountpoint: str
    version: int
    login: bytes  # user:password
    gga: bytes


def parse(head: bytes) -> Request | None:
    first, *lines = head.decode("latin-1").replace("\r", "").split("\n")
    if not (match := _FIRST_LINE.fullmatch(first)):
        return None
    headers = {
        name.strip().lower(): value.strip() for name, _, value in (line.partition(":") for line in lines)
    }
    scheme, _, encoded = headers.get("authorization", "").partition(" ")
    try:
        login = base64.b64decode(encoded) if scheme.lower() == "basic" else b""
    except (binascii.Error, ValueError):
        login = b""
    # Version 1 clients name themselves NTRIP, or nothing; browsers and curl need real HTTP.
    agent = headers.get("user-agent", "NTRIP").upper()
    version = 2 if "2." in headers.get("ntrip-version", "") or agent.startswith(("MOZILLA", "CURL")) else 1
    return Request(unquote(match[1]), version, login, headers.get("ntrip-gga", "").encode("latin-1"))


def _head(first: str, *lines: str) -> bytes:
    common = (
        f"Server: NTRIP tropostream/{__version__}",
        f"Date: {formatdate(usegmt=True)}",
        "Connection: close",
    )
    return "\r\n".join([first, *common, *lines, "", ""]).encode()


def stream(version: int) -> bytes:
    if version == 1:
        return b"ICY 200 OK\r\n\r\n"
    lines = "Ntrip-Version: Ntrip/2.0", "Cache-Control: no-store", "Transfer-Encoding: chunked"
    return _head("HTTP/1.1 200 OK", *lines, "Content-Type: gnss/data")


def source_table(version: int, records: list[str]) -> bytes:
    body = "".join(f"{line}\r\n" for line in [*records, "ENDSOURCETABLE"]).encode()
    length = f"Content-Length: {len(body)}"
    if version == 1:
        return _head("SOURCETABLE 200 OK", "Content-Type: text/plain", length) + body
    return (
        _head("HTTP/1.1 200 OK", "Ntrip-Version: Ntrip/2.0", "Content-Type: gnss/sourcetable", length) + body
    )


def refusal(version: int, status: HTTPStatus) -> bytes:
    asks = ['WWW-Authenticate: Basic realm="tropostream"'] if status == HTTPStatus.UNAUTHORIZED else []
    return _head(f"HTTP/1.{version - 1} {status.value} {status.phrase}", *asks, "Content-Length: 0")
