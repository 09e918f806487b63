"""A level does not become true by lasting, and real storms are still followed."""

import csv
import math
import random
from pathlib import Path

import msgspec
import pytest

from tests.support.weather import DAY, HOUR, PLATEAU, TROPICS, WINTER, Feed
from tropostream.encoding import checkpoint
from tropostream.engine.network.offers import Network, NetworkSettings
from tropostream.engine.settings import Settings
from tropostream.engine.station import Station
from tropostream.formats.records import Reading

CASES = Path(__file__).parents[2] / "cases"
FAULTS = "dropouts", "dying_hygrometer", "lasting_offset", "offset_after_gap", "slow_drift", "staircase"


def offset(hpa, warmer_c=0.0):
    return lambda s, p, t, rh: (p + hpa, t + warmer_c, rh)


def cyclone(depth_hpa, radius_km, eye_s):
    """Holland's (1980) profile, passing 8 km away at 20 km/h."""

    def true(s, p, t, rh):
        km = math.hypot(20 * (s - eye_s) / HOUR, 8)
        return round(p + depth_hpa * math.expm1(-((radius_km / km) ** 1.5)), 1), t, rh

    return true


def replayed(cli, name):
    """Each message, with its error."""
    path = CASES / "sensor-faults" / f"{name}.csv"
    truth = {row["time"]: float(row["ztd_m"]) for row in csv.DictReader(path.read_text().splitlines())}
    messages = cli("replay", "--site=35,-105,1000", "--met", path).messages
    assert len(messages) == len(truth)
    return [(m, m["ztd_m"] - truth[m["time"]]) for m in messages]


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_stays_within_three_sigmas(cli, name):
    rows = replayed(cli, name)
    assert all(abs(error_m) <= 3 * m["ztd_sigma_m"] for m, error_m in rows)
    sound = rows[: 10 * 48]
    assert all(abs(error_m) < 0.001 and not m["reason"] for m, error_m in sound)
    if name == "dying_hygrometer":
        assert min(m["ztd_sigma_m"] for m, _ in rows[11 * 48 :]) >= min(m["ztd_sigma_m"] for m, _ in sound)
        assert "hygrometer" in rows[-1][0]["detail"]["humidity"]
    elif name != "slow_drift":
        assert all(abs(error_m) < 0.001 for _, error_m in rows[-40:])


@pytest.mark.parametrize(("name", "most_missed"), [("control_cyclone", 0), ("control_cyclone_outage", 3)])
def test_the_control_cyclones_are_followed(cli, name, most_missed):
    rows = replayed(cli, name)
    assert sum(abs(error_m) > 0.001 for _, error_m in rows) <= most_missed
    assert all(abs(error_m) <= 3 * m["ztd_sigma_m"] for m, error_m in rows)


def test_a_tyre_sensors_record_does_not_set_the_temperature(cli):
    first, second = cli(
        "replay", "--site=45,7,100", "--met", CASES / "files" / "stranger-first.jsonl"
    ).messages
    assert (first["source"], first["reason"]["temperature"]) == ("climatology", "other_device")
    assert second["ztd_m"] == pytest.approx(2.357, abs=0.0005)


def test_a_stranger_between_the_stations_own_records_changes_nothing():
    feed = Feed(PLATEAU, days=1)
    steps = feed.run(HOUR, 30, lambda s, p, t, rh: (2300.0, 31.0, None) if s % 60 else (p, t, rh))
    assert all(abs(step.error_m) < 1e-9 and not step.rejected for step in steps[::2])


@pytest.mark.parametrize("days", [0, 3])
@pytest.mark.parametrize("pressure_hpa", [1013.0, 90000.0, 26.6, -999.9, 0.0])
def test_a_barometers_own_mistake_does_not_cost_the_other_sensors(pressure_hpa, days):
    steps = Feed(PLATEAU, days).run(6 * HOUR, 600, lambda s, p, t, rh: (pressure_hpa, t, rh))
    assert {tuple(step.rejected) for step in steps} == {("pressure",)}


@pytest.mark.parametrize(
    ("interval_s", "duration_s"), [(1, 900), (60, 8 * HOUR), (600, DAY), (HOUR, 3 * DAY)]
)
def test_another_sites_weather_is_refused_at_any_rate_and_the_truth_is_taken_back(interval_s, duration_s):
    feed = Feed(PLATEAU, days=10)
    feed.run(10 * interval_s, interval_s)
    steps = feed.run(duration_s, interval_s, offset(-60, warmer_c=-9))
    assert all(len(step.rejected) == 3 and step.sigmas < 3 for step in steps)
    assert steps[-1].rejected == {
        "pressure": "level",
        "temperature": "other_device",
        "humidity": "other_device",
    }
    assert steps[-1].estimate.zhd_sigma_m > 0.060 * 2.28 / 3
    assert abs(feed.run(5 * interval_s, interval_s)[-1].error_m) < 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_the_dry_sigma_covers_any_lasting_jump(seed):
    """Even where storms make the new level a likely one, so that it is accepted."""
    pick = random.Random(seed)
    feed, hpa = Feed(pick.choice([PLATEAU, TROPICS, WINTER]), days=pick.randint(1, 9)), pick.uniform(10, 45)
    steps = feed.run(9 * DAY, HOUR, offset(pick.choice([-hpa, hpa])))
    assert max(step.dry_sigmas for step in steps[1:]) < 4.5
    assert max(step.sigmas for step in steps) < 3
    assert all(step.verdicts["pressure"].status != "good" for step in steps[: 4 * 24])


def test_a_barometer_that_was_wrong_from_the_start_is_believed_once_mended():
    feed = Feed(PLATEAU)
    feed.run(12 * DAY, HOUR, offset(-18))
    assert abs(feed.run(5 * HOUR, HOUR)[-1].error_m) < 1e-9


def test_a_rare_level_never_earns_full_weight():
    steps = Feed(PLATEAU).run(20 * DAY, HOUR, offset(-70))
    assert all(step.dry_sigmas < 3 and step.estimate.weights.ranked()["met"] < 0.9 for step in steps)


@pytest.mark.parametrize("hpa_per_day", [-0.5, 3, -100])
def test_the_sigma_comes_to_cover_a_drift(hpa_per_day):
    def drifting(s, p, t, rh):
        return p + min(max(hpa_per_day * s / DAY, -40), 40), t, rh

    steps = Feed(PLATEAU, days=14).run(40 / abs(hpa_per_day) * DAY + 4 * DAY, HOUR, drifting)
    assert max(step.sigmas for step in steps) < 3
    assert steps[-1].dry_sigmas < 3.5
    assert steps[-1].verdicts["pressure"].status != "good"


@pytest.mark.parametrize("interval_s", [60, 600, 1800, HOUR])
@pytest.mark.parametrize(("depth_hpa", "radius_km"), [(60, 60), (110, 15)])
def test_a_typhoon_at_a_calm_site_is_followed_or_covered_and_leaves_no_doubt(
    depth_hpa, radius_km, interval_s
):
    feed = Feed(TROPICS, days=10)
    feed.run(36 * HOUR, HOUR, true=cyclone(depth_hpa, radius_km, 48 * HOUR))
    steps = feed.run(DAY, interval_s, true=cyclone(depth_hpa, radius_km, 12 * HOUR))
    assert max(step.sigmas for step in steps) < 3
    assert abs(steps[-1].error_m) < 1e-9
    if radius_km > 50 or interval_s <= 60:
        assert sum(bool(step.rejected) for step in steps) <= 2


@pytest.mark.parametrize("interval_s", [10, 600, HOUR])
def test_a_typhoon_that_deepens_during_an_outage_is_covered_and_then_followed(interval_s):
    feed = Feed(TROPICS, days=10)
    feed.s += 10 * HOUR
    steps = feed.run(max(2 * HOUR, 5 * interval_s), interval_s, true=cyclone(70, 60, 4 * HOUR))
    assert max(step.sigmas for step in steps) < 3
    assert abs(steps[-1].dry_error_m) < 1e-9


@pytest.mark.parametrize("hpa", [-5, 5])
def test_a_thunderstorms_jump_is_accepted_even_at_a_calm_site(hpa):
    feed = Feed(TROPICS, days=11 if hpa > 0 else 14)
    feed.run(HOUR, 60)
    assert abs(feed.run(HOUR / 4, 60, true=offset(hpa))[-1].error_m) < 1e-9


def restarted(state, site):
    settings, network = Settings(site=site), Network(NetworkSettings())
    station = Station("A", settings, network, configured=True)
    station.adopt(state)
    payload = checkpoint.save(station)
    assert len(payload) < 3000
    return checkpoint.load(Station("A", settings, network, configured=True), payload)


@pytest.mark.parametrize(
    "sent", [offset(-16), offset(-60, -9), lambda s, p, t, rh: (p, 1.8 * t + 32, rh / 9)]
)
def test_a_restart_changes_no_answer(sent):
    feed = Feed(PLATEAU, days=10)
    feed.run(6 * HOUR, 1800, sent)
    restored, start = restarted(feed.state, PLATEAU.site), feed.s
    for step in feed.run(DAY, 1800, sent):
        s, time = start + step.s, PLATEAU.start + start + step.s
        assert restored.take(Reading(None, *sent(s, *PLATEAU.weather(s))), time) == [*step.verdicts.values()]
        estimate, _ = restored.estimate_to_publish(time)
        assert (estimate.ztd_m, estimate.ztd_sigma_m) == (step.estimate.ztd_m, step.estimate.ztd_sigma_m)


def test_a_rover_that_has_travelled_is_not_held_to_its_old_sites_pressure():
    feed = Feed(TROPICS, days=10)
    feed.place = msgspec.structs.replace(WINTER, start=TROPICS.start, pressure_hpa=940, temperature_c=18)
    feed.state.move(WINTER.site)
    assert all(abs(step.error_m) < 1e-9 for step in feed.run(HOUR, 60))
