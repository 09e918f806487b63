import gzip
import zipfile

import numpy as np
import pytest

from tests.formats.profiles.air import NOON, csv, igra, metres, read, rows, wyoming
from tropostream.errors import InputError


@pytest.fixture
def load(tmp_path):
    def run(text, **options):
        (tmp_path / "f").write_text(text)
        return read(tmp_path / "f", **options)

    return run


def changed(column, value, where):
    return [[value if i == column and where(row[1]) else x for i, x in enumerate(row)] for row in rows()]


@pytest.mark.parametrize("write", [csv, igra, wyoming])
def test_each_form_gives_the_same_air(load, write):
    (profile,), faults = load(write(rows()))
    assert (profile.is_sounding, faults) == (True, [])
    assert profile.time == (None if write is csv else NOON)
    assert [*profile.lat_deg, *profile.lon_deg] == ([] if write is csv else [48, -2])
    assert profile.vapour_hpa[0, 0, 0] == pytest.approx(15.78 / 2, abs=0.02)  # at 13.8 °C
    assert profile.altitude_m[-1, 0, 0] - metres(50) == pytest.approx(52, abs=5)


@pytest.mark.parametrize(
    ("when", "hours"),
    [("25 00 2330", -12.5), ("25 23 0015", 12.25), ("25 12 1199", -1), ("25 99 0530", -6.5)],
)
def test_release_time(load, when, hours):
    assert load(igra(rows(), f"2024 05 {when}"))[0][0].time == NOON + 3600 * hours


def test_missing_heights_are_hypsometric(load):
    (whole,), _ = load(igra(rows()))
    (filled,), _ = load(igra(changed(0, -8888, lambda hpa: hpa not in (925, 300))))
    assert filled.altitude_m == pytest.approx(whole.altitude_m, rel=0.002, abs=4)


def test_humidity_is_bridged_and_continued(load):
    (whole,), _ = load(csv(rows()))
    (filled,), _ = load(csv(changed(3, "", lambda hpa: hpa == 925 or hpa < 300)))
    assert filled.vapour_hpa[:7] == pytest.approx(whole.vapour_hpa[:7])
    assert (np.diff(filled.vapour_hpa.ravel()) < 0).all()
    assert load(csv(changed(3, 0, lambda hpa: hpa < 600)))[0][0].vapour_hpa.min() > 0


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (igra(rows()[:5]), "ends too low, at 500 hPa"),
        (igra(rows(), surface=0), "no surface data"),
        (igra(changed(3, -9999, lambda hpa: hpa < 700)), "humidity that ends too low"),
        (igra(changed(3, -9999, lambda hpa: hpa > 700)), "no humidity from the surface"),
        (igra(changed(3, -9999, lambda hpa: True)), "no humidity"),
        (igra(changed(2, -9999, lambda hpa: hpa == 700)), "no temperature between 850 and 500"),
        (igra(changed(0, 6500, lambda hpa: hpa == 500)), "contradict its pressures"),
        (igra(changed(0, -9999, lambda hpa: True)), "no heights"),
        (igra(rows()).rsplit("\n", 2)[0], "header promises 11"),
    ],
)
def test_an_incomplete_sounding_loses_no_other(load, text, cause):
    (kept,), (fault,) = load(igra(rows(), "2024 05 26 12 9999") + text)
    assert kept.time == NOON + 86400
    assert cause in fault.detail
    assert "2024-05-25T12:00:00Z" in fault.detail
    with pytest.raises(InputError, match=cause):
        load(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (csv(changed(3, 0.5, lambda hpa: True)), "fraction"),
        (csv([[h, p * 100, t, u] for h, p, t, u in rows()]), "cannot be in hPa"),
        (csv([[h, p, t + 273, u] for h, p, t, u in rows()]), "temperature in °C"),
        (wyoming(rows()[2:]), "above the station"),
        ("<HTML>Can't get 12345", "no sounding"),
        ("", "no header row"),
    ],
)
def test_refusals(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


@pytest.mark.parametrize(
    "table",
    [rows()[::-1], rows()[:4] + rows()[2:], rows() + rows([70, 600, 1010]), [[0, 1012, "", ""], *rows()]],
)
def test_row_order_repeats_and_the_fall(load, table):
    assert np.array_equal(load(csv(table))[0][0].altitude_m, load(csv(rows()))[0][0].altitude_m)


@pytest.mark.parametrize(("name", "ground_m"), [("height_m", 55), ("altitude_m", 100)])
def test_geometric_heights(load, name, ground_m):
    (profile,), _ = load(csv(rows()).replace("geopotential_m", name))
    assert profile.altitude_m[0, 0, 0] == pytest.approx(ground_m)


def test_samples_with_their_own_times_and_places(load):
    table = [
        [*row, int(t) + 300 * i, 48 + i, 2] for t in (NOON + 43200, NOON) for i, row in enumerate(rows())
    ]
    profiles, _ = load(csv(table, csv([]).strip() + ",time,lat_deg,lon_deg"))
    assert [(each.time, *each.lat_deg) for each in profiles] == [(NOON, 48), (NOON + 43200, 48)]


def test_a_page_of_several(load):
    page = wyoming(rows()) + wyoming(rows(), "Observations for Station 1 at 00 UTC 26 May 2024", "******")
    assert [(each.time, len(each.lat_deg)) for each in load(page)[0]] == [(NOON, 1), (NOON + 43200, 0)]
    assert [each.time for each in load(page, wanted=lambda times: times[1:])[0]] == [NOON + 43200]


def test_packed_files_load_only_what_is_wanted(tmp_path):
    text = igra(rows()[:3], "1948 05 24 12 9999") + igra(rows())
    (tmp_path / "g").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile(tmp_path / "z", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.txt", text)
    for name in "gz":
        (profile,), faults = read(tmp_path / name, wanted=lambda times: times[-1:])
        assert (profile.time, faults) == (NOON, [])
