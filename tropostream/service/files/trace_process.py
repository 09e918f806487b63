"""Traces stations through a new profile file, in a process of its own.

A thread would take the interpreter's lock from the epochs, and a damaged file can crash its reader.
"""

import asyncio
import multiprocessing
import os
import signal
import time
from collections.abc import AsyncGenerator
from multiprocessing.connection import Connection
from pathlib import Path

from msgspec.structs import replace

from tropostream.engine.zenith.profile_series import TracedProfile
from tropostream.errors import DomainError, InputError, TropostreamError
from tropostream.formats.common.stations_csv import named_in, same_station
from tropostream.formats.profiles import read_profiles
from tropostream.formats.records import Fault
from tropostream.geodesy.site import Site
from tropostream.offline.profile_tracing import nearest, traced

MOST_TIMES = 12  # of a file: those nearest the present
_PATIENCE_S = 600.0  # for the file to be read, or one station to be traced

Result = tuple[str, list[TracedProfile]] | Fault


async def trace_file(path: Path, sites: dict[str, Site]) -> AsyncGenerator[Result, None]:
    """Each station's result as it comes. Raises InputError if the file serves none."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=_child, args=(theirs,), daemon=True)
    child.start()
    theirs.close()
    try:
        await asyncio.to_thread(ours.send, (path, sites))
        while (message := await asyncio.wait_for(asyncio.to_thread(ours.recv), _PATIENCE_S)) is not None:
            if isinstance(message, str):
                raise InputError(message)
            yield message
    except (EOFError, OSError):
        raise InputError(f"{path}: reading it crashed or took too long: it is probably damaged") from None
    finally:
        child.kill()
        await asyncio.to_thread(child.join)


def _child(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(19)
    try:
        path, sites = pipe.recv()
        try:
            _trace(path, sites, pipe)
            pipe.send(None)
        except TropostreamError as error:
            pipe.send(str(error))
    except (EOFError, ConnectionError):
        pass  # the service has gone


def _trace(path: Path, sites: dict[str, Site], pipe: Connection) -> None:
    # A sounding that does not say where it is belongs to the station whose id starts the file's name.
    named = {name: site for name, site in sites.items() if same_station(name, named_in(path.name))}
    first = [*named.values(), *sites.values()]
    profiles = read_profiles(
        path, first, pipe.send, wanted=lambda times: nearest(times, time.time(), MOST_TIMES)
    )
    if not len(profiles[0].lat_deg):
        sites = named
    problem, served = (
        "it does not say where it is: start its name with a station's id, or add lat_deg and lon_deg",
        False,
    )
    for name, site in sites.items():
        results = []
        for profile in profiles:
            try:
                results.append(replace(traced(profile, site), time=profile.time or path.stat().st_mtime))
            except DomainError as error:
                problem = f"it serves no station; for {name}, {error}"
        if results:
            pipe.send((name, results))
            served = True
    if not served:
        raise InputError(f"{path}: {problem}")
