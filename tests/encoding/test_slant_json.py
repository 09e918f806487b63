"""Slant messages written from arrays, as Python's own `json` reads them."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.builders import NOON
from tropostream.encoding.slant_json import number_cells, slant_messages
from tropostream.engine.engine import Engine
from tropostream.engine.results import Observer
from tropostream.engine.settings import Settings, surveyed_site
from tropostream.formats.records import Epoch, Sky

angles = st.tuples(st.floats(3, 90), st.floats(0, 360))
names = st.text(min_size=1, max_size=8).filter(str.isprintable) | st.sampled_from(['",]}', "%b", "a\\"])


@given(st.dictionaries(names, st.lists(angles, min_size=1, max_size=12), min_size=1, max_size=4))
def test_each_station_gets_its_own_part_of_the_batch_to_four_decimals(skies):
    engine = Engine(Observer())
    for name, sky in skies.items():
        sats, zeros = [f"E{n + 1:02d}" for n in range(len(sky))], [0.0] * len(sky)
        station = engine.add(name, Settings(site=surveyed_site(45, 7, 100)))
        engine.take_record(
            station, Epoch(NOON, Sky(sats, *zip(*sky, strict=True), zeros, zeros, ["E01"])), NOON
        )
    batch = engine.drain()[-1]
    messages = [json.loads(text) for text in slant_messages(batch)]
    assert [message["station"] for message in messages] == list(skies)
    for message, sky in zip(messages, skies.values(), strict=True):
        assert [message["elevation_deg"], message["azimuth_deg"]] == np.round(sky, 4).T.tolist()
        assert message["sat"] == [f"E{n + 1:02d}" for n in range(len(sky))]
        assert (message["sat_geometry"], message["no_signal"]) == (["reported"] * len(sky), ["E01"])
    for name in ("slant_m", "sigma_m"):
        assert [value for message in messages for value in message[name]] == getattr(batch, name).round(
            4
        ).tolist()


@given(st.floats(0, 9999))
def test_any_number_in_range_reads_back(value):
    assert float(number_cells(np.array([value])).tobytes().translate(None, b"\0,")) == np.round(value, 4)


@pytest.mark.parametrize("value", [-1, 1e4, np.nan])
def test_a_number_that_does_not_fit_is_refused(value):
    with pytest.raises(ValueError, match="out of range"):
        number_cells(np.array([1.0, value]))
