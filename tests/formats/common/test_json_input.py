import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tropostream.formats.common.json_input import MAX_BYTES, MAX_DEPTH, load_json
from tropostream.formats.records import Fault

scalars = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()
)


@given(st.dictionaries(st.text(), scalars | st.lists(scalars)))
def test_reads_what_the_standard_library_writes(value):
    assert load_json(json.dumps(value).encode()) == value


@pytest.mark.parametrize(
    "payload", [b"[NaN]", b"[-Infinity]", b"[1e999]", b"\xef\xbb\xbf[null]", b"[null]\0"]
)
def test_lenient_forms(payload):
    assert load_json(payload) == [None]


def test_depth_limit_counts_brackets_outside_strings():
    assert isinstance(load_json(b"[" * MAX_DEPTH + b"]" * MAX_DEPTH), list)
    assert load_json(b"[" * (MAX_DEPTH + 1) + b"]" * (MAX_DEPTH + 1)).reason == "bad_json"
    assert load_json(b'"\\"' + b"[" * 99 + b'"') == '"' + "[" * 99


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "bad_json"),
        (b'{"secret', "bad_json"),
        (b"[" * 500_000, "bad_json"),
        (b"9" * 5000, "bad_json"),
        (b" " * (MAX_BYTES + 1), "too_long"),
    ],
    ids=["empty", "cut", "deep", "digits", "large"],
)
def test_refusals(payload, reason):
    fault = load_json(payload)
    assert isinstance(fault, Fault)
    assert fault.reason == reason
    assert "secret" not in fault.detail
