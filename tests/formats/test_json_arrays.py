import json

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tropostream.formats.json_arrays import Words, numbers


@given(st.lists(st.floats(0, 9999), min_size=1, max_size=50), st.integers(0, 49))
def test_numbers_read_back_to_four_decimals(values, start):
    text = msgspec.json.encode(numbers(np.array(values)).array(start, 50))
    assert json.loads(text) == np.round(values[start:], 4).tolist()


@pytest.mark.parametrize("value", [-1, 1e4, np.nan])
def test_a_number_that_does_not_fit_is_refused(value):
    with pytest.raises(ValueError, match="out of range"):
        numbers(np.array([1.0, value]))


def test_words():
    assert bytes(Words(["a", "long"]).cells(np.array([1, 0, 1])).array(1, 3)) == b'["a","long"]'
