import eccodes
import netCDF4
import numpy as np
import pytest

from tests.formats.profiles.air import read
from tropostream.geodesy.site import Site


def water_mm(profile):
    """Over height."""
    density = profile.vapour_hpa * 100 / (461.5 * profile.temperature_k)
    return np.trapezoid(density, profile.altitude_m, axis=0)


def test_wyoming_page_has_the_water_that_it_prints(data):
    path = data / "profiles/oun_uwyo.html"
    (profile,), _ = read(path)
    printed_mm = float(path.read_text().split("entire sounding:")[1].split()[0])
    assert water_mm(profile).item() == pytest.approx(printed_mm, rel=0.015)


@pytest.mark.parametrize("name", ["wyoming_sounding.csv", "wyoming_high_alt_sounding.csv"])
def test_wyoming_csv_has_the_water_of_its_mixing_ratios(data, name):
    path = data / "profiles" / name
    hpa, ratio = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=(3, 10)).T
    expected_mm = -np.trapezoid(ratio / (1000 + ratio), hpa * 100) / 9.8
    assert water_mm(read(path)[0][0]).item() == pytest.approx(expected_mm, rel=0.015)


@pytest.mark.parametrize(
    ("name", "complete", "incomplete"),
    [
        ("AUM00011035-data.txt.gz", 318, 3),
        ("darwin_20060121_0515.csv", 1, 0),
        ("darwin_20060122_1115.csv", 1, 0),
    ],
)
def test_soundings_weigh_what_their_pressures_say(data, name, complete, incomplete):
    profiles, faults = read(data / "profiles" / name, Site(-12.42, 130.89, 30, 0))
    assert (len(profiles), len(faults)) == (complete, incomplete)
    for each in profiles:
        density = (each.pressure_hpa - 0.378 * each.vapour_hpa) * 100 / (287.05 * each.temperature_k)
        weight_hpa = np.trapezoid(density, each.altitude_m, axis=0).item() * 9.78 / 100
        assert weight_hpa == pytest.approx(np.ptp(each.pressure_hpa), rel=0.01)


def test_era5_netcdf_at_a_node_and_by_relative_humidity(data, tmp_path):
    path, site = tmp_path / "era5", Site(19, -99, 0, 0)
    path.write_bytes((data / "profiles/ERA-5_2018_03_27_T13_00_00.nc").read_bytes())
    (profile,), _ = read(path, site)
    node = np.s_[:, list(profile.lat_deg).index(19), list(profile.lon_deg).index(-99)]
    with netCDF4.Dataset(path, "a") as file:
        np.testing.assert_allclose(profile.temperature_k[node], file["t"][0, ::-1, 10, 33])
        np.testing.assert_allclose(profile.altitude_m[node], file["z"][0, ::-1, 10, 33] / 9.78, rtol=0.01)
        file.renameVariable("q", "hidden")
        file["hidden"].delncattr("standard_name")
    ratio = read(path, site)[0][0].vapour_hpa / profile.vapour_hpa
    # Lower levels are inside the Mexican plateau, where ERA5 extrapolates q and r apart.
    np.testing.assert_allclose(np.median(ratio[6:20], axis=(1, 2)), 1, atol=0.03)


def test_era5_grib_at_a_node(data):
    path = data / "profiles/ERA5_N30_N40_E120_E140_20101017_14.grb"
    (profile,), _ = read(path, Site(33, 131, 0, 0))
    expected = []
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            if eccodes.codes_get(handle, "shortName") == "t":
                expected.append(eccodes.codes_grib_find_nearest(handle, 33, 131)[0].value)
            eccodes.codes_release(handle)
    column = profile.temperature_k[::-1, list(profile.lat_deg).index(33), list(profile.lon_deg).index(131)]
    np.testing.assert_allclose(column, expected)
