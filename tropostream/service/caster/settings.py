"""The `[caster]` table."""

from typing import Annotated

from msgspec import Meta, Struct


class CasterTable(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    listen: str = "127.0.0.1:2101"
    engine: str = "rtklib-rtk"
    users_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    max_clients: Annotated[int, Meta(ge=1, le=100_000)] = 1000
    slew_m_per_s: Annotated[float, Meta(ge=0.0001, le=1)] = 0.01
