"""The tracer against the ray equation integrated directly, and against real air."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tropostream.atmosphere.raytrace import fit as ray_fit
from tropostream.atmosphere.raytrace.profile import Profile
from tropostream.atmosphere.raytrace.rays import trace
from tropostream.atmosphere.raytrace.refractivity import LAYERS
from tropostream.errors import DomainError
from tropostream.formats.profiles import read_profiles
from tropostream.geodesy.site import Site

EQUATOR = Site(0.0, 0.0, 0.0, 0.0)
RADIUS_M, TOP_M = 6378137.0, 85_000.0  # looking east along the equator
EAST = np.array([90.0])
KELVIN, DRY_SCALE_M, WET_SCALE_M = 270.0, 7900.0, 2200.0


def exponential(lat_deg=(), lon_deg=(), vapour_hpa=12.0, pressure_hpa=1010.0):
    """`vapour_hpa` may vary with latitude and longitude."""
    shape = 101, max(len(lat_deg), 1), max(len(lon_deg), 1)
    height_m = np.broadcast_to(np.linspace(0, 100_000, 101)[:, None, None], shape)
    pressure, vapour = (
        pressure_hpa * np.exp(-height_m / DRY_SCALE_M),
        vapour_hpa * np.exp(-height_m / WET_SCALE_M),
    )
    return Profile(
        None, np.array(lat_deg), np.array(lon_deg), height_m, pressure, np.full(shape, KELVIN), vapour
    )


def refractivity(height_m):
    """n − 1 and its rate with height, from Rüeger's three-term formula."""
    total = 77.6890e-6 * 1010 / KELVIN * math.exp(-height_m / DRY_SCALE_M)
    vapour = ((71.2952 - 77.6890) / KELVIN + 375463 / KELVIN**2) * 12e-6 * math.exp(-height_m / WET_SCALE_M)
    return total + vapour, -total / DRY_SCALE_M - vapour / WET_SCALE_M


def shoot(launch, step_m=400.0):
    """Runge–Kutta on d/ds (n·dr/ds) = ∇n. Gives the leaving angle, and the optical path less the vacuum's."""

    def rates(state):
        x, z, px, pz, _ = state
        radius = math.hypot(x, z)
        more, slope = refractivity(radius - RADIUS_M)
        return np.array([px / (1 + more), pz / (1 + more), slope * x / radius, slope * z / radius, 1 + more])

    index = 1 + refractivity(0)[0]
    state = np.array([0, RADIUS_M, index * math.cos(launch), index * math.sin(launch), 0])
    while math.hypot(*state[:2]) < RADIUS_M + TOP_M:
        a = rates(state)
        b = rates(state + step_m / 2 * a)
        c = rates(state + step_m / 2 * b)
        state = state + step_m / 6 * (a + 2 * b + 2 * c + rates(state + step_m * c))
    x, z, px, pz, optical_m = state
    leaving = math.atan2(pz, px)
    return leaving, optical_m - x * math.cos(leaving) - (z - RADIUS_M) * math.sin(leaving)


def integrated_m(elevation_deg):
    launch = wanted = math.radians(elevation_deg)
    for _ in range(6):
        leaving, delay_m = shoot(launch)
        launch += wanted - leaving
    return delay_m


@pytest.mark.parametrize(("elevation_deg", "within_m"), [(90, 0.0001), (30, 0.0002), (5, 0.001)])
def test_an_exponential_atmosphere_agrees_with_the_ray_equation(elevation_deg, within_m):
    usual, finer = (
        trace(exponential(), EQUATOR, EAST, np.array([elevation_deg], float), layers).slant_m.item()
        for layers in (LAYERS, 2 * LAYERS)
    )
    expected_m = integrated_m(elevation_deg)
    print(f"{elevation_deg}°: {usual - expected_m:.7f} m off, {finer - usual:.7f} m by halving")
    assert usual == pytest.approx(expected_m, abs=within_m)
    assert finer == pytest.approx(usual, abs=within_m)


@settings(max_examples=15)
@given(st.floats(600, 1060), st.floats(0.01, 40), st.floats(-90, 90))
def test_any_clear_air_is_fitted_within_five_millimetres(pressure_hpa, vapour_hpa, lat_deg):
    rays = ray_fit.whole_sky(exponential((), (), vapour_hpa, pressure_hpa), Site(lat_deg, 0.0, 0.0, 0.0))
    assert (np.diff(rays.slant_m, axis=1) < 0).all()
    assert (rays.bending_m >= 0).all()
    fitted = ray_fit.fit(rays)
    left_m = (rays.slant_m - fitted.slant_m(ray_fit.AZIMUTHS_DEG, ray_fit.ELEVATIONS_DEG)).mean(axis=0)
    assert np.abs(left_m[ray_fit.ELEVATIONS_DEG >= 5]).max() < 0.005
    assert math.hypot(fitted.north_m, fitted.east_m) < 1e-9


@pytest.mark.parametrize("first_lon_deg", [-6.0, 354.0])
def test_damper_air_to_the_east_gives_the_gradient_of_its_first_moment(first_lon_deg):
    """It is the integral of height times the horizontal rate of refractivity."""
    degrees = np.arange(-6.0, 6.1, 0.5)
    air = exponential(degrees, degrees + 6 + first_lon_deg, 12 + 1.0 * degrees)
    per_m = ((71.2952 - 77.6890) / KELVIN + 375463 / KELVIN**2) * 1e-6 / 111_195
    fitted = ray_fit.fit(ray_fit.whole_sky(air, EQUATOR))
    assert fitted.east_m == pytest.approx(
        per_m * WET_SCALE_M**2, rel=0.3
    )  # Chen and Herring's form is a dry one
    assert abs(fitted.north_m) < 1e-6


def test_a_site_off_the_grid_is_refused():
    degrees = np.arange(10.0, 14.0)
    with pytest.raises(DomainError, match="outside the grid"):
        ray_fit.whole_sky(exponential(degrees, degrees), EQUATOR)


def test_soundings_hydrostatic_delays_are_saastamoinens(data):
    site, off_m = Site(48.2486, 16.3564, 200.0, 0.0), []
    for profile in read_profiles(data / "profiles" / "AUM00011035-data.txt.gz", [site], lambda _: None):
        ground_m, pressure_hpa = profile.altitude_m[0].item(), profile.pressure_hpa[0].item()
        rays = trace(profile, Site(site.lat_deg, site.lon_deg, ground_m, 0.0), EAST, np.array([90.0]))
        gravity = 1 - 0.00266 * math.cos(math.radians(2 * site.lat_deg)) - 0.28e-6 * ground_m
        off_m.append(rays.zhd_m - 0.0022768 * pressure_hpa / gravity)
    assert len(off_m) > 100
    assert np.mean(np.abs(off_m) < 0.005) >= 0.95
