"""Invented air, and files of it in each form."""

from datetime import UTC, datetime

import eccodes
import netCDF4
import numpy as np

from tropostream.formats.profiles import read_profiles
from tropostream.geodesy.site import Site

NOON = datetime(2024, 5, 25, 12, tzinfo=UTC).timestamp()
LEVELS = np.array([1000, 925, 850, 700, 500, 400, 300, 250, 200, 100, 50.0])
LATS, LONS = np.arange(90, -91, -5.0), np.arange(0, 360, 5.0)
SITE = Site(48.0, 2.0, 100.0, 45.0)


def read(path, *sites, **options):
    faults = []
    return read_profiles(path, sites or [SITE], faults.append, **options), faults


def kelvin(hpa, lat=0.0, lon=0.0):
    """A constant lapse rate, from a ground temperature that differs at every node."""
    return (288 + lat / 10 + 3 * np.sin(np.radians(lon - 20))) * (hpa / 1000) ** 0.19026


def metres(hpa, lat=0.0, lon=0.0):
    return 100 + (kelvin(1000, lat, lon) - kelvin(hpa, lat, lon)) / 0.0065


def cube(name, levels=LEVELS, lats=LATS, lons=LONS):
    at = np.meshgrid(levels, lats, lons, indexing="ij")
    height, specific = metres(*at), 0.005 * (at[0] / 1000) ** 4
    return {
        "t": np.maximum(kelvin(*at), 140),
        "gh": height,
        "z": height * 9.80665,
        "q": specific,
        "r": 0 * height + 50,
    }[name]


def write_netcdf(
    path,
    names=None,
    *,
    level=("pressure_level", "hPa", 1),
    clock=("valid_time", "seconds since 1970-01-01", [NOON]),
    levels=LEVELS,
    lats=LATS,
    lons=LONS,
    form="NETCDF4",
):
    with netCDF4.Dataset(path, "w", format=form) as file:
        axes = [
            clock,
            (*level[:2], levels * level[2]),
            ("lat", "degrees_north", lats),
            ("lon", "degrees_east", lons),
        ]
        for name, units, values in axes:
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = units
        for field, name in (names or {"z": "z", "t": "t", "q": "q"}).items():
            file.createVariable(name, "f4", [axis[0] for axis in axes])[:] = cube(field, levels, lats, lons)
    return path


def grib(name, hpa, *, step=0, values=None, sample="regular_ll_pl_grib2", **keys):
    """One message as GFS has it, from the run of 06:00."""
    handle = eccodes.codes_grib_new_from_samples(sample)
    settings = {"centre": 7, "dataDate": 20240525, "dataTime": 600, "step": step}
    settings |= {"typeOfLevel": keys.pop("typeOfLevel", "isobaricInhPa" if hpa >= 1 else "isobaricInPa")}
    settings |= {"level": int(hpa if hpa >= 1 else hpa * 100), "shortName": name}
    if sample.startswith("regular"):
        settings |= {"Ni": len(LONS), "Nj": len(LATS), "bitsPerValue": 24}
        for end, at in (("First", 0), ("Last", -1)):
            settings[f"latitudeOf{end}GridPointInDegrees"] = LATS[at]
            settings[f"longitudeOf{end}GridPointInDegrees"] = LONS[at]
        values = cube(name, [hpa])[0] if values is None else values
    for key, value in (settings | keys).items():
        eccodes.codes_set(handle, key, value)
    if values is not None:
        eccodes.codes_set_values(handle, values.ravel())
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


def gfs(names=("gh", "t", "r"), levels=LEVELS, **options):
    return b"".join(grib(name, hpa, **options) for hpa in levels for name in names)


def rows(levels=LEVELS):
    """Geopotential height, pressure, temperature and humidity."""
    return [[round(metres(hpa)), hpa, round(kelvin(hpa) - 273.15, 1), 50] for hpa in levels]


def csv(table, header="geopotential_m,pressure_hpa,temperature_c,humidity_pct"):
    return "\n".join([header, *(",".join(map(str, row)) for row in table)]) + "\n"


def igra(table, when="2024 05 25 12 9999", surface=1):
    lines = [f"#XXM00012345 {when} {len(table):4d} ncdc-gts           480000   -20000"]
    for at, (height, hpa, celsius, humidity) in enumerate(table):
        tenths = [each if each < -8000 else round(each * 10) for each in (celsius, humidity)]
        kind = f"2{0 if at else surface} -9999 {round(hpa * 100):6d}"
        lines.append(f"{kind}B{height:5d}B{tenths[0]:5d}B{tenths[1]:5d} -9999   270    50")
    return "\n".join(lines) + "\n"


def wyoming(table, title="12345 XXX Nowhere Observations at 12Z 25 May 2024", latitude="48.00"):
    lines = [f"<H2>{title}</H2><PRE>", "   PRES   HGHT   TEMP   DWPT   RELH", " 1013.0     -8"]
    lines += [f"{hpa:7.1f}{height:7d}{celsius:7.1f}{'':7}{rh:7d}" for height, hpa, celsius, rh in table]
    lines += [f"</PRE> Station latitude: {latitude}", "Station longitude: -2.00", "Station elevation: 100.0"]
    return "\n".join(lines) + "\n"
