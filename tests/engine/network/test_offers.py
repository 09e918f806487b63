"""What stations give each other, and how it ages. The rules are those of docs/guide/better-delays.md."""

import math

import msgspec
import pytest

from tests.support.builders import NOON
from tests.support.engine import slant_at, zeniths
from tropostream.atmosphere.catalogue import DEFAULT_MODEL
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.formats.messages import Zenith, encode
from tropostream.formats.records import Reading
from tropostream.formats.ztd.message import GnssDelay

HOUR = 3600
FAIR = Reading(None, 1003.0, 20.0, 55.0)


def add(engine, name, north_km=0.0, **options):
    return engine.add(name, Settings(site=surveyed_site(45 + north_km / 111.1, 7, 100)), **options)


def with_gnss(engine, time=NOON, ztd_m=2.46):
    engine.take_ztd(station := add(engine, "GNSS"), GnssDelay(None, time, ztd_m, 0.003), time)
    return station


def rover_gets(engine, north_km, time=NOON):
    return slant_at(engine, add(engine, "rover", north_km, configured=False), time)


def test_an_offer_loses_7_mm_per_root_hour_and_is_gone_after_three():
    with_gnss(engine := Engine(Observer()))
    fresh, hour_old, two_hours_old, expired = (rover_gets(engine, 0, NOON + h * HOUR) for h in range(4))
    for aged, hours in ((hour_old, 1), (two_hours_old, 2)):
        assert aged.source == "network"
        added_m = math.sqrt(aged.ztd_sigma_m**2 - fresh.ztd_sigma_m**2)
        assert added_m == pytest.approx(0.007 * math.sqrt(hours), rel=0.1)
    assert expired.weights == {"climatology": 1}


def test_a_neighbours_barometer_loses_a_hectopascal_an_hour():
    engine = Engine(Observer())
    engine.take_reading(add(engine, "A"), FAIR, NOON)
    rover = add(engine, "rover", configured=False)
    fresh, aged = (
        rover.delays.for_epoch(time, time).estimate.zhd_sigma_m for time in (NOON, NOON + 2 * HOUR)
    )
    assert math.sqrt(aged**2 - fresh**2) == pytest.approx(2 * 0.00228, rel=0.1)


def test_a_station_with_sound_sensors_notices_a_neighbours_first_gnss_delay():
    engine = Engine(Observer())
    engine.take_reading(station := add(engine, "A", 5), FAIR, NOON)
    assert slant_at(engine, station, NOON + 1).source == "met"
    with_gnss(engine, NOON + 2)
    engine.drain()
    engine.review([station], NOON + 3)
    [zenith] = zeniths(engine)
    slant = slant_at(engine, station, NOON + 4)
    assert (zenith.source, slant.source) == ("network", "network")
    assert (zenith.ztd_m, slant.zhd_m + slant.zwd_m) == pytest.approx((2.46, 2.46), abs=0.005)


def test_a_station_offers_only_what_it_measured_itself():
    """Once the GNSS station has gone, nothing of it may be left in what the other passes on."""
    alone, engine = Engine(Observer()), Engine(Observer())
    alone.take_reading(lone := add(alone, "A", 110), FAIR, NOON)
    gnss = with_gnss(engine)
    engine.take_reading(station := add(engine, "A", 110), FAIR, NOON)
    assert station.zenith.ztd_m - lone.zenith.ztd_m > 0.005
    assert station.zenith.source == "met"
    assert station.zenith.own == lone.zenith.own
    assert lone.zenith.own.ztd_m == lone.zenith.ztd_m

    engine.remove(gnss)
    shard = Engine(Observer())
    shard.take_remote(msgspec.json.decode(encode(station.zenith), type=Zenith), NOON, DEFAULT_MODEL.mapping)
    assert rover_gets(engine, 112) == rover_gets(shard, 112) == rover_gets(alone, 112)


@pytest.mark.parametrize("reading", [Reading(temperature_c=20.0), Reading(None, None, 20.0, 55.0)])
def test_a_total_that_rests_on_neighbours_barometers_is_not_offered_back(reading):
    engine = Engine(Observer())
    engine.take_reading(add(engine, "A"), FAIR, NOON)
    engine.take_reading(station := add(engine, "B", 10), reading, NOON)
    assert (station.zenith.origin["pressure"], station.zenith.own) == ("network", None)


@pytest.mark.parametrize("humidity_hours_ago", [None, 15])
def test_a_station_with_no_working_hygrometer_does_not_offer_the_climatologys_wet_delay(humidity_hours_ago):
    alone, engine = Engine(Observer()), Engine(Observer())
    near = add(engine, "B", 30)
    if humidity_hours_ago:
        engine.take_reading(near, FAIR, NOON - humidity_hours_ago * HOUR)
    engine.take_reading(near, Reading(pressure_hpa=1003.0), NOON)
    with_gnss(engine, ztd_m=2.56)
    with_gnss(alone, ztd_m=2.56)
    assert near.zenith.own is None
    found, without = rover_gets(engine, 33), rover_gets(alone, 33)
    assert found.zhd_m + found.zwd_m == pytest.approx(without.zhd_m + without.zwd_m, abs=0.002)


def test_a_gnss_station_without_a_barometer_still_offers_its_delay():
    engine = Engine(Observer())
    engine.take_reading(add(engine, "A", 10), FAIR, NOON)
    own = with_gnss(engine).zenith.own
    assert (own.source, own.ztd_m) == ("gnss", pytest.approx(2.46, abs=0.002))


def test_a_rover_offers_nothing():
    engine = Engine(Observer())
    engine.take_ztd(add(engine, "other", configured=False), GnssDelay(None, NOON, 2.46, 0.003), NOON)
    assert rover_gets(engine, 0).weights == {"climatology": 1}


def test_a_shard_of_the_first_release_is_still_heard():
    """Its zenith messages have neither `weights` nor `own`."""
    fields = msgspec.to_builtins(with_gnss(Engine(Observer())).zenith)
    del fields["weights"], fields["own"]
    (shard := Engine(Observer())).take_remote(msgspec.convert(fields, Zenith), NOON, DEFAULT_MODEL.mapping)
    found = rover_gets(shard, 0)
    assert (found.source, found.zhd_m + found.zwd_m) == ("network", pytest.approx(2.46, abs=0.002))
