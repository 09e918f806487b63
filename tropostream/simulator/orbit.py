"""A satellite's position and clock, by the user algorithm of IS-GPS-200 and the Galileo OS SIS ICD."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from tropostream.simulator.earth import EARTH_RATE_RAD_PER_S, LIGHT_M_PER_S, WEEK_S, Floats

_Value = TypeVar("_Value", float, Floats)

_KEPLER_STEPS = 3  # Newton's method reaches the last bit in these, up to an eccentricity of 0.03


class Elements(NamedTuple, Generic[_Value]):
    """One ephemeris, or arrays of many, under the ICDs' names. A semicircle (sc) is π radians."""

    gm_m3_per_s2: _Value  # the system's constant, which is not broadcast
    toe_s: _Value  # since the GPS epoch; the clock has the same reference time
    sqrt_a: _Value  # √m
    e: _Value
    m0_sc: _Value
    delta_n_sc_per_s: _Value
    omega_sc: _Value
    omega0_sc: _Value
    omega_dot_sc_per_s: _Value
    i0_sc: _Value
    idot_sc_per_s: _Value
    cuc_rad: _Value
    cus_rad: _Value
    crc_m: _Value
    crs_m: _Value
    cic_rad: _Value
    cis_rad: _Value
    af0_s: _Value
    af1_s_per_s: _Value
    group_delay_s: _Value  # of the first frequency, against the ionosphere-free pair


def position_and_clock(orbit: Elements[Floats], age_s: Floats) -> tuple[Floats, Floats]:
    """The Earth-fixed position in metres, on a new last axis, and how many seconds the clock is ahead.

    `age_s` is the time since toe. The clock includes the relativistic effect of the orbit's eccentricity.
    """
    a_m, e = orbit.sqrt_a**2, orbit.e
    motion_rad_per_s = np.sqrt(orbit.gm_m3_per_s2 / a_m**3) + np.pi * orbit.delta_n_sc_per_s
    mean = np.pi * orbit.m0_sc + motion_rad_per_s * age_s
    eccentric = mean
    for _ in range(_KEPLER_STEPS):
        eccentric = eccentric + (mean - eccentric + e * np.sin(eccentric)) / (1 - e * np.cos(eccentric))
    true = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(eccentric / 2))

    argument = true + np.pi * orbit.omega_sc
    sine, cosine = np.sin(2 * argument), np.cos(2 * argument)
    u = argument + orbit.cus_rad * sine + orbit.cuc_rad * cosine
    r_m = a_m * (1 - e * np.cos(eccentric)) + orbit.crs_m * sine + orbit.crc_m * cosine
    i = np.pi * (orbit.i0_sc + orbit.idot_sc_per_s * age_s) + orbit.cis_rad * sine + orbit.cic_rad * cosine
    node = np.pi * (orbit.omega0_sc + orbit.omega_dot_sc_per_s * age_s)
    node -= EARTH_RATE_RAD_PER_S * (age_s + orbit.toe_s % WEEK_S)

    along_m, across_m = r_m * np.cos(u), r_m * np.sin(u)
    equatorial_m = (along_m + 1j * across_m * np.cos(i)) * np.exp(1j * node)
    position_m = np.stack([equatorial_m.real, equatorial_m.imag, across_m * np.sin(i)], axis=-1)
    relativity_s = -2 * np.sqrt(orbit.gm_m3_per_s2 * a_m) * e * np.sin(eccentric) / LIGHT_M_PER_S**2
    return position_m, orbit.af0_s + orbit.af1_s_per_s * age_s + relativity_s
