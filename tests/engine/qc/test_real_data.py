"""Quality control on public weather, scored against GNSS zenith delays."""

import gzip
from datetime import UTC, datetime

import pytest

from tests.figures import qc as figures
from tropostream.engine.qc.verdict import QcSettings
from tropostream.formats.records import Reading
from tropostream.geodesy.site import Site


@pytest.mark.parametrize("spike_test", ["mad", "stddev"])
@pytest.mark.parametrize("name", figures.WEATHER_SITES)
def test_sound_weather_passes_and_planted_spikes_do_not(data, name, spike_test):
    series, settings = figures.read_weather(data, name), QcSettings(spike_test=spike_test)
    assert figures.rejected_share(series, settings) <= 0.002
    for column in figures.SPIKES:
        assert figures.caught_share(series, column, settings) >= 0.98


@pytest.mark.parametrize(
    ("name", "plain_mm", "most_mm", "most_gross"),
    [("KITT_2016", 43.1, 32.9, 58), ("KITT_2017", 41.3, 29.7, 47), ("SA46_2019", 38.1, 38.6, 0)],
)
def test_checks_remove_faults_and_spare_sound_sensors(data, name, plain_mm, most_mm, most_gross):
    score = figures.score(figures.read_ztd(data, name))
    assert score.plain_rmse_mm == pytest.approx(plain_mm, abs=0.05)
    assert score.rmse_mm <= most_mm
    assert score.gross <= most_gross
    assert 0.90 <= score.coverage <= 0.99
    assert 0.90 <= score.climatology_coverage <= 0.99
    if name == "SA46_2019":
        assert score.rmse_mm == pytest.approx(plain_mm, abs=0.5)
        assert score.rejected <= 0.002


@pytest.mark.parametrize("name", ["P014_2012", "SA46_2013"])
def test_spells_of_another_sites_weather_leave_at_most_five_gross_errors(data, name):
    assert figures.score(figures.read_ztd(data, name)).gross <= 5


def test_sigma_holds_around_the_world(data):
    score = figures.score(figures.read_ztd(data, "world_2012-05-25"))
    assert score.rejected <= 0.002
    assert 0.90 <= score.coverage <= 0.99
    assert 0.90 <= score.climatology_coverage <= 0.99


def test_ctios_saturated_hygrometer_is_rejected_within_three_days(data):
    (series,) = figures.read_ztd(data, "CTIO_2016")
    assert figures.hours_until_stuck(series, "rejected") <= 72


@pytest.mark.parametrize(
    "name", ["formats/rinex_met/zimm0020.21m", "positioning/ZIMM_2021_001/zimm0010.21m.gz"]
)
def test_zimmerwalds_constant_humidity_is_rejected_within_the_day(data, name):
    raw = (data / name).read_bytes()
    text = (gzip.decompress(raw) if name.endswith(".gz") else raw).decode()
    rows = []
    for line in text.partition("END OF HEADER")[2].strip().splitlines():
        year, *rest = map(int, line.split()[:6])
        time = datetime(2000 + year, *rest, tzinfo=UTC).timestamp()
        rows.append(figures.Row(time, Reading(None, *map(float, line.split()[6:])), None))
    assert figures.hours_until_stuck((Site(46.877, 7.465, 956.3, 49.0), rows), "rejected") < 24
