"""Which ephemeris stands when the senders differ, and what is held against those that lose.

A sender's word on a satellite is its ephemeris nearest in time. Words that give the same orbit form a camp,
and so do all that flag the satellite as unhealthy. The heaviest camp stands.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from msgspec import Struct

from tropostream.engine.qc.verdict import Verdict
from tropostream.geodesy.orbits import Ephemeris, states
from tropostream.geodesy.times import HOUR_S

FILE, FEED = "#file", "#shared"  # the senders that are no station: navigation files, and the shared feed
_WEIGHTS = {FILE: 2.5, FEED: 1.5}  # a station's stream has 1

_SAME_ORBIT_M = 3e3  # sound ephemerides differ by up to a few hundred metres at the ends of their lives
_MANOEUVRE_M = 1e6  # a burn of 10 m/s moves a satellite by under half of this in four hours
_DRIFT_M_PER_S = 200.0  # nor can two true ephemerides for nearly the same time be far apart
_HABITUAL = 3  # a sender that is wrong about this many orbits is believed about none

_OUTVOTED = (
    "its ephemerides of {} give other orbits than the other sources', and are not used: its receiver or "
    "converter may be numbering satellites wrongly"
)
_DISPUTED = (
    "its ephemerides of {} and another source's give different orbits, so each serves only its sender: a "
    "navigation file, or a third stream, would decide"
)
_HEALTH = "it and the other sources differ on the health of {}, and it is overruled: check its health bits"
_ERRATIC = "its ephemerides of {} jump further than any manoeuvre: check its satellite numbers and its clock"
_CHARGES = {  # the gravest first
    "ephemeris_outvoted": _OUTVOTED,
    "ephemeris_erratic": _ERRATIC,
    "ephemeris_disputed": _DISPUTED,
    "ephemeris_health": _HEALTH,
}


class Words(Struct, frozen=True):
    """What each sender says of one satellite. An `erratic` one contradicts itself, and says nothing."""

    of: dict[str, Ephemeris]
    erratic: Sequence[str] = ()


class Ruling(Struct, frozen=True):
    """On one satellite. `common` is None if nothing can be preferred."""

    common: Ephemeris | None
    own: dict[str, Ephemeris] = {}  # for the senders that go by their own word instead
    charges: dict[str, str] = {}  # the reason, by sender


@lru_cache(maxsize=4096)
def _apart_m(a: Ephemeris, b: Ephemeris) -> float:
    """Midway between their times, with an hour's drift added so that orbits which merely cross differ."""
    if a == b:
        return 0.0
    first, second = states([a, b], (a.toe_s + b.toe_s) / 2)
    position_m, velocity_m_s = np.linalg.norm((first - second).reshape(2, 3), axis=1)
    return float(position_m + HOUR_S * velocity_m_s)


def word(around: Sequence[Ephemeris], gps_s: float) -> Ephemeris | None:
    """From one stream's valid ephemerides, in order of time; None if they contradict each other.

    It is the nearest, unless that is further than a manoeuvre from its neighbours. Two that agree then stand.
    """
    nearest = min(around, key=lambda each: abs(each.toe_s - gps_s))
    if not all(each.healthy for each in around):  # it was announced that the orbit would change
        return nearest
    for candidate in sorted(around, key=lambda each: abs(each.toe_s - gps_s)):
        if 2 * sum(_apart_m(candidate, each) < _MANOEUVRE_M for each in around) > len(around):
            return candidate
    return None


class _Camp(Struct):
    leader: Ephemeris  # its word that is nearest in time
    senders: list[str]

    @property
    def weight(self) -> float:
        return sum(_WEIGHTS.get(sender, 1.0) for sender in self.senders)


def _camps(words: Mapping[str, Ephemeris], gps_s: float) -> list[_Camp]:
    """The nearest in time comes first."""
    camps: list[_Camp] = []
    copies = Counter(words.values())
    for sender, said in sorted(
        words.items(), key=lambda pair: (abs(pair[1].toe_s - gps_s), -copies[pair[1]])
    ):
        for camp in camps:
            alike = said.healthy == camp.leader.healthy
            if alike and (not said.healthy or _apart_m(camp.leader, said) < _SAME_ORBIT_M):
                camp.senders.append(sender)
                break
        else:
            camps.append(_Camp(said, [sender]))
    return camps


def _may_follow(new: Ephemeris, old: Ephemeris, gps_s: float) -> bool:
    """Whether both could be true, the one being for a nearer time."""
    nearer = abs(new.toe_s - gps_s) < abs(old.toe_s - gps_s)
    reach_m = min(_DRIFT_M_PER_S * abs(new.toe_s - old.toe_s), _MANOEUVRE_M)
    return nearer and (not (new.healthy and old.healthy) or _apart_m(new, old) < reach_m)


def rule(words: Words, gps_s: float) -> Ruling:
    charges = dict.fromkeys(words.erratic, "ephemeris_erratic")
    camps = _camps(words.of, gps_s)
    if len(camps) < 2:
        return Ruling(camps[0].leader if camps else None, {}, charges)
    # Streams that have lost sight of a satellite still hold its old word, which yields to any confirmed news.
    news = [camp.leader for camp in camps if camp.weight > 1]
    camps = [camp for camp in camps if not any(_may_follow(new, camp.leader, gps_s) for new in news)]
    flagged = [camp for camp in camps if not camp.leader.healthy and len(camp.senders) > 1]
    if flagged and all(camp.senders == [FILE] for camp in camps if camp.leader.healthy):
        return Ruling(flagged[0].leader, {}, charges)  # a flag may be set after the file was written
    # In a tie a flag loses, because the orbit that it is set against still gives the direction.
    most = max((camp.weight, camp.leader.healthy) for camp in camps)
    best = [camp for camp in camps if (camp.weight, camp.leader.healthy) == most]
    common = best[0].leader if len(best) == 1 else None
    own: dict[str, Ephemeris] = {}
    for camp in camps:
        if camp.leader is common:
            continue
        if camp in best or (common and _may_follow(camp.leader, common, gps_s)):
            reason = "ephemeris_disputed" if camp.leader.healthy else "ephemeris_health"
            own |= dict.fromkeys(camp.senders, camp.leader)
        else:
            sound = camp.leader.healthy and best[0].leader.healthy
            reason = "ephemeris_outvoted" if sound else "ephemeris_health"
        charges |= dict.fromkeys(camp.senders, reason)
    return Ruling(common, own, charges)


def without_habitual(
    words: Mapping[str, Words], rulings: dict[str, Ruling], gps_s: float
) -> dict[str, Ruling]:
    """The rulings again, by satellite, once what a sender said of the others is taken into account.

    One that is often outvoted is left out. One that is often disputed serves only itself where it is alone.
    """
    rulings, liars = dict(rulings), _habitual(rulings, "ephemeris_outvoted", "ephemeris_erratic")
    for sat, said in words.items():
        if theirs := liars & said.of.keys():
            ruling = rule(Words({k: v for k, v in said.of.items() if k not in theirs}, said.erratic), gps_s)
            kept = {k: v for k, v in rulings[sat].charges.items() if k in theirs}
            rulings[sat] = Ruling(ruling.common, ruling.own, ruling.charges | kept)
    doubted = _habitual(rulings, "ephemeris_disputed")
    for sat, said in words.items():
        if len(left := said.of.keys() - liars) == 1 and left <= doubted:
            rulings[sat] = Ruling(None, {sender: said.of[sender] for sender in left}, rulings[sat].charges)
    return rulings


def _habitual(rulings: Mapping[str, Ruling], *reasons: str) -> set[str]:
    counts = Counter(k for ruling in rulings.values() for k, v in ruling.charges.items() if v in reasons)
    return {sender for sender, count in counts.items() if count >= _HABITUAL} - {FILE}


def verdicts(rulings: Mapping[str, Ruling]) -> dict[str, Verdict]:
    """The gravest charge against each sender that has any."""
    sats: dict[tuple[str, str], list[str]] = {}
    for sat, ruling in rulings.items():
        for charge in ruling.charges.items():
            sats.setdefault(charge, []).append(sat)
    found: dict[str, Verdict] = {}
    for (sender, reason), its in sorted(sats.items(), key=lambda pair: list(_CHARGES).index(pair[0][1])):
        named = ", ".join(its[:3]) + (f" and {len(its) - 3} more" if len(its) > 3 else "")
        found.setdefault(sender, Verdict("sky", "suspect", reason, _CHARGES[reason].format(named)))
    return found
