"""Faults that users of other NMEA software have reported, and the habits of real receivers."""

import pytest

from tests.support.builders import NOON, clock, gga, gsv, iso, nmea, rmc, sky_json, unix
from tropostream.formats.receiver.stream import Receiver
from tropostream.formats.records import Epoch, Fault
from tropostream.geodesy.times import rfc3339

NAN = pytest.approx(float("nan"), nan_ok=True)
SKY = gsv((5, 40, 120), (7, 12, 251))


def read(data, **options):
    receiver = Receiver(65, **options)
    return [*receiver.feed(data), *receiver.close(ended=True)]


def epochs(records):
    return [record for record in records if isinstance(record, Epoch)]


def reasons(records):
    return [record.reason for record in records if isinstance(record, Fault)]


def angles(epoch):
    assert len(set(epoch.sky.sat)) == len(epoch.sky.sat)
    return {
        sat: pair
        for sat, *pair in zip(epoch.sky.sat, epoch.sky.elevation_deg, epoch.sky.azimuth_deg, strict=True)
    }


@pytest.mark.parametrize(
    ("sentences", "expected"),
    [
        (["GPGSV,1,1,01,25,40,120,38,1"], {"G25": [40, 120]}),
        (["GBGSV,1,1,01,14,55,175,46,B"], {"C14": [55, 175]}),
        (["GBGSV,1,1,01,37,42,010,33,1", "GPGSV,1,1,01,37,30,200,40,1"], {"C37": [42, 10], "S24": [30, 200]}),
        (["GPGSV,1,1,01,25,40,120,38,,,,,,,,,,,,,1"], {"G25": [40, 120]}),
        (["GPGSV,1,1,01,25,40,120,38,"], {"G25": [40, 120]}),
        (["GPGSV,1,1,01,25,40,120"], {"G25": [40, 120]}),
        (["GPGSV,1,1,01,25,40.5,120.25,38"], {"G25": [40.5, 120.25]}),
        (["GPGSV,1,1,03,05,00,000,27,06,,,30,07,10,000,"], {"G07": [10, 0]}),
        (["GLGSV,1,1,02,,,,31,70,20,100,30,1"], {"R06": [20, 100]}),
        (["PQGSV,1,1,01,05,34,137,,0,4"], {"C05": [34, 137]}),
        (["GPGSV,2,1,2,9,40,314,43", "GAGSV,2,2,2,1,44,220,44"], {"G09": [40, 314], "E01": [44, 220]}),
        (["GPGSV,1,1,01,25,40,120,38", "GPGSVH,1,1,01,26,10,10,38"], {"G25": [40, 120]}),
    ],
)
def test_gsv(sentences, expected):
    [epoch] = read(rmc(NOON) + nmea(*sentences))
    assert angles(epoch) == expected


@pytest.mark.parametrize(
    "case",
    [
        *("GP 193 J01", "GP 135 S35", "GL 96 R32", "GA 36 E36", "GA 102 E02", "GA 307 E07", "BD 214 C14"),
        *("GB 163 C63", "GB 63 C63", "GQ 02 J02", "QZ 202 J10", "GI 14 I14", "GN 437 C37", "GN 70 R06"),
        *("GP 110 -", "GP 201 -", "GN 12 -", "XX 05 -"),
    ],
)
def test_satellite_numbers(case):
    talker, number, sat = case.split()
    records = read(rmc(NOON) + nmea(f"{talker}GSV,1,1,01,{number},40,120,38,1"))
    assert list(records[-1].sky.sat) == ([] if sat == "-" else [sat])
    assert reasons(records) == (["unknown_satellite"] if sat == "-" else [])


def test_signals_merge_and_empty_angles_erase_nothing():
    groups = "GPGSV,1,1,02,10,23,294,32,12,41,226,30,1", "GPGSV,1,1,01,10,,,28,8", "GPGSV,1,1,01,15,12,066,,0"
    [epoch] = read(rmc(NOON) + nmea(*groups))
    assert angles(epoch) == {"G10": [23, 294], "G12": [41, 226], "G15": [12, 66]}
    assert list(epoch.sky.no_signal) == ["G15"]


def test_midnight_advances_the_date_once():
    midnight = unix("2026-01-01T00:00:00Z")
    data = rmc(midnight - 1) + gga(midnight - 1) + gga(midnight) + rmc(midnight) + gga(midnight + 1)
    assert [epoch.time for epoch in read(data)] == [midnight - 1, midnight, midnight + 1]


def test_leap_second():
    times = ("235959.00", "311216"), ("235960.00", "311216"), ("000000.00", "010117")
    data = nmea(*(f"GPRMC,{t},A,4500.0,N,00700.0,E,0,0,{d},,,A" for t, d in times))
    expected = ["2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"]
    assert [rfc3339(epoch.time, epoch.leap) for epoch in read(data)] == expected


def test_a_date_and_a_sky_from_before_the_fix_are_not_trusted():
    start_up, fixed = unix("1980-01-06T00:03:36Z"), unix("2023-02-09T10:38:47Z")
    records = read(rmc(start_up, "V") + SKY + rmc(fixed) + rmc(start_up, "V"))
    assert [(epoch.time, angles(epoch)) for epoch in epochs(records)] == [(fixed, {})]
    assert reasons(records) == ["no_fix", "no_fix"]


def test_time_coasts_through_a_lost_fix():
    assert [epoch.time for epoch in read(rmc(NOON) + rmc(NOON + 1, "V"))] == [NOON, NOON + 1]


def test_heights():
    first, second, third = read(
        rmc(NOON) + gga(NOON, "1000.0", "50.0") + gga(NOON + 1, "1000.0", "") + gga(NOON + 2, "", "")
    )
    assert (first.position.altitude_m, first.position.height_m) == (1000, 1050)
    assert (second.position.altitude_m, second.position.height_m) == (1000, None)
    assert third.position is None


def test_a_stream_without_dates_needs_a_hint_or_a_host_that_agrees():
    data = gga(NOON) + SKY + gga(NOON + 1)
    assert reasons(read(data)) == ["no_date", "no_date"]
    assert [epoch.time for epoch in read(data, near=NOON + 9000)] == [NOON, NOON + 1]
    assert [epoch.time for epoch in Receiver(65).feed(data, NOON + 2)] == [NOON]
    assert reasons(Receiver(65).feed(data, NOON + 9000)) == ["no_date"]


def test_zda_stamped_with_the_moment_of_sending_is_no_epoch():
    data = b"".join(
        gga(t) + SKY + nmea(f"GPZDA,{clock(t + 0.05)},25,06,2026,,") for t in (NOON, NOON + 1, NOON + 2)
    )
    assert [epoch.time for epoch in epochs(read(data))] == [NOON + 1, NOON + 2]


def test_a_sky_ages_and_expires():
    found = read(rmc(NOON) + SKY + b"".join(rmc(NOON + t) for t in range(1, 70)))
    assert [set(epoch.sky.age_s) for epoch in found] == [{t} for t in range(66)] + [set()] * 4


def test_a_satellite_that_has_set_leaves_at_once():
    _, second = read(rmc(NOON) + SKY + rmc(NOON + 1) + gsv((5, 40, 120)))
    assert list(second.sky.sat) == ["G05"]


def test_a_group_spread_over_cycles_keeps_the_whole_sky():
    lines = gsv(*((n, 10 + n, 100) for n in range(1, 13))).splitlines(keepends=True)
    found = read(b"".join(rmc(NOON + t) + lines[t % 3] for t in range(9)))
    assert [len(epoch.sky.sat) for epoch in found[3:]] == [12] * 6


def test_yesterdays_sky_is_not_todays():
    assert not read(rmc(NOON) + SKY + rmc(NOON + 86401))[-1].sky.sat


GLONASS = gsv((70, 30, 30), talker="GL")
ORDERS = {
    "GSV last": lambda t, sky: rmc(t) + gga(t) + sky,
    "GSV inside": lambda t, sky: gga(t) + sky + rmc(t),
    "ZDA first": lambda t, sky: nmea(f"GPZDA,{clock(t)},25,06,2026,,") + sky + gga(t) + rmc(t),
    "GSV first": lambda t, sky: sky + gga(t) + rmc(t),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("hertz", "every"), [(1, 1), (1, 5), (5, 5), (20, 1), (20, 5), (20, 20)])
def test_once_learnt_each_cycle_is_answered_with_its_own_last_sentence(order, hertz, every):
    receiver = Receiver(65)
    for count in range(5 * every + 10):
        time, elevation = NOON + count / hertz, 10 + count // every
        sky = b"" if count % every else gsv((5, elevation, 120)) + GLONASS
        found = list(receiver.feed(ORDERS[order](time, sky), time + 0.02))
        if count > 3 * every + 3:
            [epoch] = found
            assert epoch.time == pytest.approx(time, abs=1e-4)
            assert angles(epoch) == {"G05": [elevation, 120], "R06": [30, 30]}


def test_silence_closes_a_cycle_but_waits_longer_inside_a_sentence():
    receiver = Receiver(65)
    assert not list(receiver.feed(rmc(NOON) + SKY[:20], 10.0))
    assert receiver.deadline == 12.0
    assert not list(receiver.feed(SKY[20:], 11.0))
    assert receiver.deadline == 11.3
    assert [len(epoch.sky.sat) for epoch in receiver.close()] == [2]
    assert receiver.deadline is None


def test_a_bad_sentence_costs_only_itself():
    records = read(
        rmc(NOON) + SKY.replace(b"40", b"41", 1) + b"$GPGSV,1,1,0" + nmea("GAGSV,x") + b"$" + GLONASS
    )
    assert reasons(records) == ["nmea_checksum", "nmea_checksum", "bad_field"]
    assert angles(records[-1]) == {"R06": [30, 30]}


def test_json_sky():
    [epoch] = Receiver(65).message(
        sky_json(NOON, ["G05", "E11", "G05"], [40.25, None, 3], [-10, 5, 5]).encode()
    )
    assert (iso(epoch.time), angles(epoch)) == (
        "2026-06-25T12:00:00Z",
        {"G05": [40.25, 350], "E11": [NAN, NAN]},
    )
    assert epoch.sky.step_deg[0] == 0.01


@pytest.mark.parametrize(
    "text",
    [
        sky_json(NOON, elevation=[40]),
        sky_json(NOON, elevation=[40, 91]),
        sky_json(NOON, sat=["G05", "<b>"]),
        sky_json(NOON, ["G01"] * 300, [10] * 300, [10] * 300),
        sky_json(NOON).replace("Z", ""),
        sky_json(NOON)[:-5],
    ],
)
def test_bad_json_sky_is_a_fault(text):
    [fault] = Receiver(65).message(text.encode())
    assert fault.reason in ("bad_field", "bad_json")
