"""Rows of the reference files as our models' arguments, and our results under the files' column names."""

import numpy as np
import pytest

from tests.support.builders import unix
from tropostream.atmosphere.catalogue import Grids, ModelSettings, choose
from tropostream.geodesy.site import Site


def time_of(row):
    if "mjd" in row:
        return np.asarray((row["mjd"] - 40587) * 86400)
    return np.asarray(unix(f"{row.get('year', 2020):.0f}-01-01T00:00Z") + (row.get("doy", 1) - 1) * 86400)


def site_of(row, geoid_m=0.0):
    """With `geoid_m`, the row's height is above sea level."""
    return Site(row.get("lat_deg", 45.0), row.get("lon_deg", 0.0), row.get("h_m", 0.0) + geoid_m, geoid_m)


def model(grids=None, **names):
    return choose(ModelSettings(**names), grids or Grids())


def air(chosen, row, site=None):
    usual = chosen.at(site or site_of(row)).usual(time_of(row))
    return {
        "p_hpa": usual.pressure_hpa,
        "t_c": usual.temperature_c,
        "t_k": usual.temperature_c + 273.15,
        "e_hpa": usual.vapour_hpa,
        "tm_k": usual.mean_temperature_k,
        "lambda": usual.decrease,
        "zhd_m": usual.zhd_m,
        "zwd_m": usual.zwd_m,
        "north_m": usual.north_m,
        "east_m": usual.east_m,
    }


def factors(mapping, row, site=None, zhd_m=2.3):
    return mapping.factors(site or site_of(row), time_of(row), np.asarray(row["el_deg"]), np.asarray(zhd_m))


def assert_matches(ours, row, columns, tolerance):
    expected = {column: row[column] for column in columns.split()}
    assert {column: float(ours[column]) for column in expected} == pytest.approx(expected, abs=tolerance), row
