"""Our bulk reading and writing of messages, against amqtt's packets."""

from amqtt.mqtt.publish import PublishPacket
from hypothesis import given
from hypothesis import strategies as st

from tests.support.builders import pieces
from tropostream.service.mqtt.bulk_io import Splitter, publish_packet

PINGRESP, SUBACK = b"\xd0\x00", b"\x90\x03\x00\x01\x00"
MESSAGES = st.tuples(
    st.text(st.characters(categories=["L", "N"]), min_size=1, max_size=200),
    st.sampled_from([0, 1, 100, 130, 5000, 20_000]).map(lambda size: b"\x30\x80" * size),
    st.booleans(),
)


def theirs(topic, payload, retain):
    return bytes(PublishPacket.build(topic, payload, None, False, 0, retain).to_bytes())


@given(
    st.lists(MESSAGES | st.sampled_from([PINGRESP, SUBACK]), max_size=8),
    st.lists(st.integers(1, 3000), min_size=1, max_size=4).map(lambda sizes: [*sizes, 500]),
)
def test_any_cutting_gives_the_same_messages(packets, sizes):
    heard = []
    splitter = Splitter(lambda *message: heard.append(message), lambda *size: heard.append(size), 10_000)
    for piece in pieces(b"".join(p if isinstance(p, bytes) else theirs(*p) for p in packets), sizes):
        splitter.feed(piece)
    messages = [packet for packet in packets if isinstance(packet, tuple)]
    assert heard == [m if len(m[1]) <= 10_000 else (m[0], len(m[1])) for m in messages]
    assert splitter.others == b"".join(packet for packet in packets if isinstance(packet, bytes))
    assert [publish_packet(*message) for message in messages] == [theirs(*message) for message in messages]
