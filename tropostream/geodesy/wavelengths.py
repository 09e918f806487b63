"""Carrier wavelengths, by RINEX system letter and band number."""

from tropostream.geodesy.look_angles import LIGHT_M_PER_S

GLONASS_CHANNELS = range(-7, 14)  # −7 to 6 since 2005

# From the tables of observation codes in RINEX 4.
_L1, _L2, _L5, _E5B, _E5, _E6, _S = 1575.42, 1227.6, 1176.45, 1207.14, 1191.795, 1278.75, 2492.028
_CARRIER_MHZ = {
    "G": {"1": _L1, "2": _L2, "5": _L5},
    "R": {"3": 1202.025, "4": 1600.995, "6": 1248.06},
    "E": {"1": _L1, "5": _L5, "6": _E6, "7": _E5B, "8": _E5},
    "C": {"1": _L1, "2": 1561.098, "5": _L5, "6": 1268.52, "7": _E5B, "8": _E5},
    "J": {"1": _L1, "2": _L2, "5": _L5, "6": _E6},
    "I": {"1": _L1, "5": _L5, "9": _S},
    "S": {"1": _L1, "5": _L5},
}
_GLONASS_FDMA_MHZ = {"1": (1602.0, 0.5625), "2": (1246.0, 0.4375)}  # channel 0, and the spacing


def needs_channel(system: str, band: str) -> bool:
    return system == "R" and band in _GLONASS_FDMA_MHZ


def wavelength_m(system: str, band: str, channel: int | None = None) -> float | None:
    """None for an unknown band, or where a GLONASS channel is needed and not known."""
    if needs_channel(system, band):
        if channel is None or channel not in GLONASS_CHANNELS:
            return None
        centre_mhz, spacing_mhz = _GLONASS_FDMA_MHZ[band]
        return LIGHT_M_PER_S / (1e6 * (centre_mhz + channel * spacing_mhz))
    carrier_mhz = _CARRIER_MHZ.get(system, {}).get(band)
    return None if carrier_mhz is None else LIGHT_M_PER_S / (1e6 * carrier_mhz)
