"""The stations that their neighbours contradict.

Such a station may yet be right, in a small storm, and the sigma in its message allows for that. A place at a
distance d from it, and s from the nearest sound station, needs at least s² / (s² + d²) of that sigma. All of
this is learnt from zenith messages, so it holds across workers.
"""

from collections.abc import Iterable

from msgspec import Struct

from tropostream.atmosphere.common.numeric import Array


class _Dispute(Struct, frozen=True):
    time: float
    sigma_m: float


class Disputes:
    """Stations are known by their index in the network."""

    def __init__(self, life_s: float) -> None:
        self._life_s = life_s
        self._open: dict[int, _Dispute] = {}

    def __contains__(self, index: int | None) -> bool:
        return index in self._open

    def note(self, index: int, time: float, sigma_m: float) -> float:
        """Returns by how much its sigma has changed."""
        before = self._open.get(index)
        self._open[index] = _Dispute(time, sigma_m)
        return abs(sigma_m - before.sigma_m) if before else sigma_m

    def end(self, index: int) -> None:
        del self._open[index]

    def among(self, indexes: Iterable[int], time: float) -> list[int]:
        return [i for i in indexes if i in self._open and abs(time - self._open[i].time) < self._life_s]

    def least_sigma_m(self, disputed: list[int], disputed_km2: Array, sound_km2: Array) -> float:
        """For a place with these squared distances to the disputed stations and to the sound ones."""
        nearest_km2 = float(sound_km2.min()) + 1.0
        sigmas_m = [self._open[index].sigma_m for index in disputed]
        return float((sigmas_m / (1 + disputed_km2 / nearest_km2)).max())
