"""The one rule for `source`, the one rule of the cache, and what it takes to add a source."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.builders import NOON
from tests.support.engine import slant_at
from tropostream.atmosphere.raytrace.fit import Fitted
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.engine.zenith import chain
from tropostream.engine.zenith.estimate import Clocks
from tropostream.engine.zenith.neighbours import NeighbourTotal
from tropostream.engine.zenith.profile_series import TracedProfile
from tropostream.formats.calibration import read_calibration
from tropostream.formats.records import Reading
from tropostream.formats.ztd.message import GnssDelay

HOUR = 3600
SITE = surveyed_site(52.0978, 21.0324, 152.52)
FAIR = Reading(None, 998.8, 17.2, 46.0)
ROOT = Path(__file__).parents[3]
CALIBRATION = read_calibration(ROOT / "tests" / "stored" / "calibration-v1.json")
AIR = Fitted(2.28, 0.12, 0.00130, 0.0029, 0.063, 0.0006, 0.0015, 0.044, 0.001, 0.0)


def station(**settings):
    engine = Engine(Observer())
    return engine, engine.add("A", Settings(site=SITE, **settings))


@pytest.mark.parametrize(
    ("reading", "weights"),
    [
        (FAIR, {"met": 1}),
        (Reading(pressure_hpa=998.8), {"met": 0.5, "climatology": 0.5}),
        (Reading(None, None, 17.2, 46.0), {"met": 0.5, "climatology": 0.5}),
        (Reading(temperature_c=17.2), {"climatology": 1}),
        (Reading(None, 5.0, 17.2, 0.0), {"climatology": 1}),
    ],
)
def test_each_sensor_has_the_weight_of_the_part_that_it_measures(reading, weights):
    engine, one = station()
    engine.take_reading(one, reading, NOON)
    for message in (one.zenith, slant_at(engine, one, NOON)):
        assert (message.source, message.weights) == (next(iter(weights)), weights)


@pytest.mark.parametrize(
    ("age_h", "sigma_m", "source"),
    [(0, 0.003, "gnss"), (12, 0.003, "gnss"), (24, 0.003, "met"), (94, 0.003, "met"), (0, 0.2, "met")],
)
def test_a_gnss_delays_weight_is_how_far_it_moves_the_total(age_h, sigma_m, source):
    def zenith(ztd_m):
        (engine, one), now = station(), NOON + age_h * HOUR
        engine.take_reading(one, FAIR, NOON)
        engine.take_ztd(one, GnssDelay(None, NOON, ztd_m, sigma_m), NOON)
        engine.take_reading(one, FAIR, now)
        return one.zenith

    low, high = zenith(2.30), zenith(2.40)
    assert low.source == source
    assert low.weights["gnss"] == pytest.approx((high.ztd_m - low.ztd_m) / 0.1, abs=0.002)


def happen(engine, one, neighbour, event, now):
    wobble = now % 7 / 100
    if event == "reading":
        engine.take_reading(one, Reading(None, 998.8 + wobble, 17.2 + wobble, 46 + wobble), now)
    elif event == "pressure":
        engine.take_reading(one, Reading(pressure_hpa=999.0 + wobble), now)
    elif event == "ztd":
        engine.take_ztd(one, GnssDelay(None, now - 60, 2.40 + wobble / 10, 0.003), now)
    elif event == "profile":
        engine.take_profiles(one, [TracedProfile(now, AIR, None)], SITE, now)
    elif event == "neighbour's reading":
        engine.take_reading(neighbour, Reading(None, 999.5 + wobble, 18.0, 60 + wobble), now)
    elif event == "neighbour's ztd":
        engine.take_ztd(neighbour, GnssDelay(None, now, 2.43 + wobble / 10, 0.003), now)
    elif event == "review":
        engine.review([one], now)
    elif event == "clock step":
        engine.forget_after(now - 30)


EVENTS = [
    "reading",
    "pressure",
    "ztd",
    "profile",
    "neighbour's reading",
    "neighbour's ztd",
    "review",
    "clock step",
    "",
]
lives = st.lists(st.tuples(st.sampled_from([0, 10, 120, 600, 7200]), st.sampled_from(EVENTS)), max_size=15)


def live(life, calibration):
    engine, one = station(calibration=calibration)
    neighbour, now = engine.add("B", Settings(site=surveyed_site(52.2, 21.0, 150))), NOON
    for pause_s, event in [(0, "reading"), *life]:
        happen(engine, one, neighbour, event, now := now + pause_s)
        yield engine, one, now


@given(lives, st.sampled_from([None, CALIBRATION]))
def test_the_weights_add_up_and_the_source_is_the_heaviest(life, calibration):
    for engine, one, now in live(life, calibration):
        for message in (one.zenith, slant_at(engine, one, now)):
            assert sum(message.weights.values()) == pytest.approx(1, abs=0.003)
            assert message.source == max(message.weights, key=message.weights.get)
            assert set(message.weights) <= set(chain.SOURCES)


@given(lives, st.sampled_from([None, CALIBRATION]))
def test_the_cache_never_serves_what_the_chain_would_not_say_now(life, calibration):
    for _, one, now in live(life, calibration):
        cached = one.delays.for_epoch(now, now).estimate
        step_s = one.delays.chain.step_s(Clocks.both(now))
        assert cached == one.delays.chain.estimate(Clocks(epoch=now - now % step_s, weather=now))


def test_the_cache_lets_go_when_the_weather_turns_stale_within_a_season_step():
    engine, one = station()
    engine.take_reading(one, FAIR, NOON - 300)
    assert [slant_at(engine, one, NOON + at).qc["pressure"] for at in (0, 300, 310)] == [
        "unchecked",
        "unchecked",
        "missing",
    ]


def test_a_steady_station_is_worked_out_once_for_many_epochs():
    engine, one = station()
    engine.take_reading(one, FAIR, NOON)
    assert one.delays.for_epoch(NOON, NOON) is one.delays.for_epoch(NOON + 599, NOON + 599)


def test_the_manuals_recipe_for_a_new_source_works_even_beside_a_neighbour(monkeypatch):
    recipe = {}
    exec((ROOT / "docs" / "code-walk.md").read_text().split("```python")[1].split("```")[0], recipe)
    at = chain.STAGES.index(NeighbourTotal)
    monkeypatch.setattr(chain, "STAGES", (*chain.STAGES[:at], recipe["Radiometer"], *chain.STAGES[at:]))
    engine, one = station()
    engine.take_reading(engine.add("B", Settings(site=surveyed_site(52.5, 21.0, 150))), FAIR, NOON)
    assert slant_at(engine, one, NOON).source == "network"
    engine.take_measurements(one, [recipe["RadiometerDelay"](NOON, 2.5)], NOON)
    fresh, aged = slant_at(engine, one, NOON), slant_at(engine, one, NOON + 300)
    assert (fresh.source, one.zenith.own.source, one.has_input) == ("radiometer", "radiometer", True)
    assert (fresh.zhd_m + fresh.zwd_m, fresh.ztd_sigma_m) == pytest.approx((2.5, 0.005), abs=0.002)
    assert (aged.age_s["radiometer"], aged.ztd_sigma_m > fresh.ztd_sigma_m) == (300, True)
