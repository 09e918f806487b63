"""Invented GPS and Galileo satellites, and the ephemeris that each one sends at any time.

Every satellite has a smooth orbit and clock, of which an ephemeris is a snapshot, rounded to the steps of the
broadcast fields. The simulated satellite then follows the rounded values, so they have no error. At a renewal
its range steps by that rounding, which is up to about two decimetres.
"""

import math
import random
from dataclasses import dataclass
from functools import lru_cache

from tropostream.simulator.earth import EARTH_RATE_RAD_PER_S, WEEK_S
from tropostream.simulator.orbit import Elements

_YEAR_S = 365.25 * 86_400
_DELTA_N_RAD_PER_S = 4e-9


@dataclass(frozen=True)
class System:
    planes: int
    per_plane: int
    radius_m: float
    inclination_deg: float
    eccentricity: tuple[float, float]  # the least and the most
    node_rate_rad_per_s: float
    gm_m3_per_s2: float
    frequencies_hz: tuple[float, float]
    renewal_s: int
    lead_ms: int  # how long before its toe an ephemeris comes into force
    clock_places: tuple[int, int, int]  # the binary places of af0, af1 and the group delay


SYSTEMS = {
    # These are L1 and L2. The ephemeris in force is the one whose toe is nearest.
    "G": System(
        planes=6,
        per_plane=5,
        radius_m=26_559_700.0,
        inclination_deg=55.0,
        eccentricity=(0.002, 0.022),
        node_rate_rad_per_s=-8.0e-9,
        gm_m3_per_s2=3.986005e14,
        frequencies_hz=(1575.42e6, 1227.60e6),
        renewal_s=7200,
        lead_ms=3_600_000,
        clock_places=(31, 43, 31),
    ),
    # These are E1 and E5b. An ephemeris is in force only after its toe.
    "E": System(
        planes=3,
        per_plane=8,
        radius_m=29_600_000.0,
        inclination_deg=56.0,
        eccentricity=(0.0001, 0.0006),
        node_rate_rad_per_s=-5.5e-9,
        gm_m3_per_s2=3.986004418e14,
        frequencies_hz=(1575.42e6, 1207.14e6),
        renewal_s=600,
        lead_ms=-1,
        clock_places=(34, 46, 32),
    ),
}
SATELLITES = [
    f"{letter}{number:02d}"
    for letter, system in SYSTEMS.items()
    for number in range(1, system.planes * system.per_plane + 1)
]


@dataclass(frozen=True)
class Ephemeris:
    sat: str
    issue: int  # counts renewals since the GPS epoch, and a message carries its last bits
    elements: Elements[float]


def in_force(sat: str, gps_ms: int) -> Ephemeris:
    system = SYSTEMS[sat[0]]
    return _ephemeris(sat, (gps_ms + system.lead_ms) // (1000 * system.renewal_s))


def _rounded(value: float, places: int) -> float:
    return math.ldexp(round(math.ldexp(value, places)), -places)


def _angle_sc(semicircles: float) -> float:
    """Rounded to its field, which runs from −1 to just under 1."""
    return (_rounded(semicircles, 31) + 1) % 2 - 1


@lru_cache(maxsize=4096)
def _ephemeris(sat: str, issue: int) -> Ephemeris:
    system = SYSTEMS[sat[0]]
    toe_s = issue * system.renewal_s
    chance = random.Random(sat)  # the same draws make every issue, so all describe one orbit

    def about(size: float) -> float:
        """A value of either sign that is never near zero."""
        return math.copysign(chance.uniform(0.3, 1.0) * size, chance.random() - 0.5)

    def swing(amplitude: float, period_s: float) -> tuple[float, float]:
        """A slow oscillation and its rate, for what would leave its field if it drifted for ever."""
        phase = math.tau * (toe_s / period_s + chance.random())
        return amplitude * math.sin(phase), amplitude * math.cos(phase) * math.tau / period_s

    slot, plane = divmod(int(sat[1:]) - 1, system.planes)
    # All have one rate along their orbits, or over the years they would leave their slots and bunch.
    sqrt_a = _rounded(math.sqrt(system.radius_m), 19)
    delta_n_sc_per_s = _rounded(_DELTA_N_RAD_PER_S / math.pi, 43)
    motion_sc_per_s = math.sqrt(system.gm_m3_per_s2) / sqrt_a**3 / math.pi + delta_n_sc_per_s
    omega_sc = _angle_sc(about(1.0))
    slot_sc = 2 * (slot + plane / system.planes) / system.per_plane + about(0.03)
    omega_dot_sc_per_s = _rounded(system.node_rate_rad_per_s / math.pi, 43)
    # The node is given as a longitude at the start of the week, so the Earth's turn until then is taken off.
    turned_sc = EARTH_RATE_RAD_PER_S / math.pi * (toe_s - toe_s % WEEK_S)
    tilt_sc, idot_sc_per_s = swing(about(5e-4), _YEAR_S)
    af0_s, af1_s_per_s = swing(about(5e-4), 10 * _YEAR_S)
    af0_places, af1_places, delay_places = system.clock_places
    elements = Elements(
        gm_m3_per_s2=system.gm_m3_per_s2,
        toe_s=float(toe_s),
        sqrt_a=sqrt_a,
        e=_rounded(chance.uniform(*system.eccentricity), 33),
        m0_sc=_angle_sc(slot_sc - omega_sc + motion_sc_per_s * toe_s),
        delta_n_sc_per_s=delta_n_sc_per_s,
        omega_sc=omega_sc,
        omega0_sc=_angle_sc(2 * plane / system.planes + omega_dot_sc_per_s * toe_s - turned_sc),
        omega_dot_sc_per_s=omega_dot_sc_per_s,
        i0_sc=_angle_sc((system.inclination_deg + about(1.0)) / 180 + tilt_sc),
        idot_sc_per_s=_rounded(idot_sc_per_s, 43),
        cuc_rad=_rounded(about(6e-6), 29),
        cus_rad=_rounded(about(1e-5), 29),
        crc_m=_rounded(chance.uniform(160, 380), 5),
        crs_m=_rounded(about(130), 5),
        cic_rad=_rounded(about(2e-7), 29),
        cis_rad=_rounded(about(2e-7), 29),
        af0_s=_rounded(af0_s, af0_places),
        af1_s_per_s=_rounded(af1_s_per_s, af1_places),
        group_delay_s=_rounded(about(1e-8), delay_places),
    )
    return Ephemeris(sat, issue, elements)
