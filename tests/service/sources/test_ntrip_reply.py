import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.builders import pieces
from tropostream.service.sources.connection import SourceError
from tropostream.service.sources.ntrip_reply import Reply

CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
PLAIN = [
    b"ICY 200 OK\r\n",
    b"ICY 200 OK\r\n\r\n",
    b"ICY 200 OK\r\nServer: a caster\r\nDate: today\r\n\r\n",
    b"HTTP/1.0 200 OK\nContent-Type: gnss/data\n\n",
]
SIZES = st.lists(st.integers(1, 300), min_size=1, max_size=6)


def read(stream, sizes=(1 << 20,)):
    reply, payload = Reply(), b""
    try:
        for piece in pieces(stream, sizes):
            for part in reply.feed(piece):
                payload += part
    except SourceError as error:
        return payload, error.state
    return payload, None


@given(body=st.binary(max_size=600), chunks=SIZES, sizes=SIZES)
def test_any_cutting_gives_the_same_bytes(body, chunks, sizes):
    body = b"\xd3" + body
    for head in PLAIN:
        assert read(head + body, sizes) == (body, None)
    chunked = b"".join(b"%X;x=y\r\n%b\r\n" % (len(chunk), chunk) for chunk in pieces(body, chunks))
    assert read(CHUNKED + chunked + b"0\r\n\r\n", sizes) == (body, "closed")


@given(
    head=st.sampled_from([b"", b"HTTP/1.1 ", b"HTTP/1.1 200 OK\r\n", CHUNKED, *PLAIN]),
    junk=st.lists(st.binary(max_size=9) | st.sampled_from([b"\r\n", b"\n", b"5", b"a:", b"-1", b"f" * 300])),
    sizes=SIZES,
)
def test_junk_raises_nothing_unexpected_however_it_is_cut(head, junk, sizes):
    stream = head + b"".join(junk)
    assert read(stream, sizes) == read(stream, [1]) == read(stream)


def test_a_real_chunked_body(data):
    payload, state = read(CHUNKED + (data / "rtcm/ntrip-chunked.bin").read_bytes(), [1, 509])
    plain = (data / "rtcm/ntrip-msm7-eph-1006.bin").read_bytes()
    assert (payload, state) == (plain[420:], "closed")  # the plain capture begins 420 bytes earlier


@pytest.mark.parametrize(
    ("stream", "state"),
    [
        (b"SOURCETABLE 200 OK\r\n", "wrong_mountpoint"),
        (b"HTTP/1.1 200 OK\r\ncontent-type: gnss/sourcetable\r\n\r\nSTR;", "wrong_mountpoint"),
        (b"HTTP/1.1 404 Not Found\r\n", "wrong_mountpoint"),
        (b"HTTP/1.0 401 Unauthorized\r\n", "wrong_password"),
        (b"HTTP/1.1 403 Forbidden\r\n", "forbidden"),
        (b"HTTP/1.1 503 Busy\r\n", "bad_reply"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n<p>", "bad_reply"),
        pytest.param(b"HTTP/1.1 200 OK\r\n" + b"A: b\r\n" * 3000, "bad_reply", id="many headers"),
        pytest.param(b"x" * 20_000, "bad_reply", id="no line end"),
        (CHUNKED + b"FFFFFFFF\r\n", "bad_reply"),
    ],
)
def test_a_refusal_is_named(stream, state):
    assert read(stream) == (b"", state)
