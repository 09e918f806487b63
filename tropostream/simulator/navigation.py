"""RTCM 1019 and 1046: the ephemeris of a GPS satellite, and of a Galileo one from I/NAV."""

from tropostream.simulator.bits import Field, frame, signed, unsigned
from tropostream.simulator.constellation import Ephemeris
from tropostream.simulator.earth import WEEK_S
from tropostream.simulator.orbit import Elements

_GALILEO_FIRST_WEEK = 1024
_SISA_3_12_M = 107


def ephemeris_message(ephemeris: Ephemeris) -> bytes:
    fields = _gps if ephemeris.sat[0] == "G" else _galileo
    return frame(fields(int(ephemeris.sat[1:]), ephemeris.issue, ephemeris.elements))


def _gps(number: int, issue: int, orbit: Elements[float]) -> list[Field]:
    week, second = divmod(orbit.toe_s, WEEK_S)
    toe = unsigned(second / 16, 16)
    return [
        unsigned(1019, 12),
        unsigned(number, 6),
        unsigned(week % 1024, 10),
        unsigned(0, 4),  # the best accuracy class
        unsigned(1, 2),  # P code on L2
        signed(orbit.idot_sc_per_s * 2**43, 14),
        unsigned(issue % 256, 8),  # IODE
        toe,  # toc
        signed(0, 8),  # af2
        signed(orbit.af1_s_per_s * 2**43, 16),
        signed(orbit.af0_s * 2**31, 22),
        unsigned(issue % 256, 10),  # IODC
        *_orbit(orbit, toe),
        signed(orbit.group_delay_s * 2**31, 8),
        unsigned(0, 6),  # healthy
        unsigned(0, 1),  # L2 P carries data
        unsigned(0, 1),  # fitted over four hours
    ]


def _galileo(number: int, issue: int, orbit: Elements[float]) -> list[Field]:
    week, second = divmod(orbit.toe_s, WEEK_S)
    toe = unsigned(second / 60, 14)
    group_delay = signed(orbit.group_delay_s * 2**32, 10)
    return [
        unsigned(1046, 12),
        unsigned(number, 6),
        unsigned((week - _GALILEO_FIRST_WEEK) % 4096, 12),
        unsigned(issue % 1024, 10),  # IODnav
        unsigned(_SISA_3_12_M, 8),
        signed(orbit.idot_sc_per_s * 2**43, 14),
        toe,  # toc
        signed(0, 6),  # af2
        signed(orbit.af1_s_per_s * 2**46, 21),
        signed(orbit.af0_s * 2**34, 31),
        *_orbit(orbit, toe),
        group_delay,  # against E5a, which is not simulated
        group_delay,  # against E5b
        unsigned(0, 6),  # E5b and E1-B are healthy, and their data valid
        unsigned(0, 2),  # reserved
    ]


def _orbit(orbit: Elements[float], toe: Field) -> list[Field]:
    """The run of fields that the two messages share."""
    return [
        signed(orbit.crs_m * 2**5, 16),
        signed(orbit.delta_n_sc_per_s * 2**43, 16),
        signed(orbit.m0_sc * 2**31, 32),
        signed(orbit.cuc_rad * 2**29, 16),
        unsigned(orbit.e * 2**33, 32),
        signed(orbit.cus_rad * 2**29, 16),
        unsigned(orbit.sqrt_a * 2**19, 32),
        toe,
        signed(orbit.cic_rad * 2**29, 16),
        signed(orbit.omega0_sc * 2**31, 32),
        signed(orbit.cis_rad * 2**29, 16),
        signed(orbit.i0_sc * 2**31, 32),
        signed(orbit.crc_m * 2**5, 16),
        signed(orbit.omega_sc * 2**31, 32),
        signed(orbit.omega_dot_sc_per_s * 2**43, 24),
    ]
