"""What each format's reader gives: a file's profiles, not yet loaded."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from tropostream.atmosphere.raytrace.profile import Profile

Wanted: TypeAlias = Callable[[Sequence[float]], Collection[float]]  # picks from a file's times


class Incomplete(Exception):
    """One profile cannot be used. The message is worded to follow "the profile", as in "has no humidity"."""


class Entry(NamedTuple):
    time: float | None
    load: Callable[[], Profile]  # valid until the next entry is asked for


def chosen(times: Iterable[float | None], wanted: Wanted | None) -> set[float | None]:
    """The times to load: those that `wanted` picks, or else all. A profile with no time always loads."""
    every = set(times)
    known = sorted(time for time in every if time is not None)
    return every & {None, *wanted(known)} if wanted and known else every
