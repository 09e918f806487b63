"""What the simulator promises of its own truth, which no outside program can see."""

from itertools import pairwise

import numpy as np
import pytest

from tests.support.builders import NOON, unix
from tropostream.simulator import Air, Place, Receiver, stream

HERE = Place(47.1, 8.3, 500.0)
NOISE = {"code_noise_m": 0.3, "phase_noise_m": 0.002}


def test_a_seed_gives_the_same_bytes_however_the_epochs_are_asked_for():
    times = NOON + np.arange(0, 3600, 600)
    whole = list(stream(Receiver(HERE, seed=4, **NOISE).observe(times)))
    receiver = Receiver(HERE, seed=4, **NOISE)
    assert list(stream(epoch for time in times for epoch in receiver.observe([time]))) == whole
    assert list(stream(Receiver(HERE, seed=5, **NOISE).observe(times))) != whole


def test_noise_has_the_size_asked_for():
    times = NOON + np.arange(30)
    pairs = list(zip(Receiver(HERE, **NOISE).observe(times), Receiver(HERE).observe(times), strict=True))
    for name, sigma_m in ("code_m", 0.3), ("phase_m", 0.002):
        at_zenith_m = [
            (getattr(noisy, name) - getattr(clean, name)) * np.sin(np.radians(clean.elevation_deg))[:, None]
            for noisy, clean in pairs
        ]
        assert np.vstack(at_zenith_m).std() == pytest.approx(sigma_m, rel=0.1)


def test_an_ambiguity_and_a_lock_last_for_one_pass():
    epochs = Receiver(HERE).observe(NOON + np.arange(0, 86400, 3600))
    passes = []
    for before, now in pairwise(epochs):
        for row, sat in enumerate(now.sat):
            if sat in before.sat:
                earlier = before.sat.index(sat)
                assert (now.ambiguity_cycles[row] == before.ambiguity_cycles[earlier]).all()
                assert (now.lock_ms[row] == before.lock_ms[earlier] + 3_600_000).all()
            else:
                assert not now.lock_ms[row].any()
                passes.append((sat, *now.ambiguity_cycles[row]))
    assert len(set(passes)) == len(passes) > len({sat for sat, *_ in passes})


def test_the_doppler_of_a_moving_rover_is_the_rate_of_its_phase():
    rover = Receiver(lambda time: HERE.moved(north_m=30 * (time - NOON), up_m=2 * (time - NOON)))
    before, now, after = rover.observe([NOON - 0.5, NOON, NOON + 0.5])
    assert now.phase_rate_m_per_s == pytest.approx(after.phase_m - before.phase_m, abs=1e-4)


def test_between_two_receivers_the_phase_differs_by_what_the_truth_says():
    air = Air(vertical_tecu=0.0)
    [base] = Receiver(HERE, air, seed=1).observe([NOON])
    [rover] = Receiver(HERE.moved(east_m=900, up_m=700), air, seed=2).observe([NOON])

    def satellite_clocks_m(epoch):
        known_m = epoch.range_m + epoch.slant_m + 299792458 * epoch.clock_s
        return epoch.phase_m - epoch.ambiguity_cycles * epoch.wavelength_m - known_m[:, None]

    assert satellite_clocks_m(rover) == pytest.approx(satellite_clocks_m(base), abs=1e-5, rel=0)
    assert (base.slant_m - rover.slant_m).min() > 0.2


@pytest.mark.parametrize(
    "renewal",
    ["2019-04-06T23:59:42Z", "2026-06-25T12:59:42Z", "2061-03-01T00:59:42Z"],
    ids=["Galileo's, as the GPS week rolls over", "both", "both, far ahead"],
)
def test_orbits_and_clocks_carry_on_across_a_renewal(renewal):
    before, after = Receiver(HERE).observe([unix(renewal) - 0.01, unix(renewal) + 0.01])
    assert before.ephemerides != after.ephemerides
    assert len(after.sat) >= 12
    assert np.abs(after.phase_m - before.phase_m - 0.02 * before.phase_rate_m_per_s).max() < 0.25


def test_refusals():
    receiver = Receiver(HERE)
    receiver.observe([NOON])
    with pytest.raises(ValueError, match="follow one another"):
        receiver.observe([NOON])
    with pytest.raises(ValueError, match="since 2017"):
        Receiver(HERE).observe([unix("2016-12-31T12:00:00Z")])
    with pytest.raises(ValueError, match="mask"):
        Receiver(HERE, mask_deg=0)
    with pytest.raises(ValueError, match="does not fit"):
        list(stream(Receiver(HERE, Air(vertical_tecu=5000)).observe([NOON])))
