"""The two readers that live in the service: its configuration file, and a caster's reply."""

import pytest

from tests.formats.damage import CASES
from tests.support.builders import JOZ2_TOML, pieces
from tropostream.errors import ConfigError
from tropostream.service.config.load import load_config
from tropostream.service.config.toml_file import read_toml
from tropostream.service.sources.connection import SourceError
from tropostream.service.sources.ntrip_reply import Reply

TABLE = b"STR;BASE;;RTCM 3\r\nENDSOURCETABLE\r\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n" + "a." * 40_000 + "a = 1", "the key on line 2 has more than 16 parts"),
        ("[" + "\"a\" . 'b'." * 9000 + "a]", "more than 16 parts"),
        ('x = ["""a"""", {' + "a." * 40_000 + "a = 1}]", "more than 16 parts"),
        ("a = " + "[" * 40_000, "nested too deeply"),
        ("a = " + "{a = " * 40 + "1" + "}" * 40, "nested too deeply"),
        ("a = [" + "{}," * 600_000 + "]", "more than 500,000 dots and brackets"),
        ('[ztd]\npath = "a\\u0000b"', "ztd.path: holds a NUL"),
        (JOZ2_TOML + 'calibration = "\\u0000"', "station 'JOZ2'.calibration: holds a NUL"),
        ('[mqtt]\n"a\\u0000" = 1', r"mqtt.a\?: holds a NUL"),
    ],
    ids=lambda value: value[:20].encode().hex() if len(value) > 50 else None,
)
def test_a_configuration_that_would_do_harm(tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(ConfigError, match=cause):
        load_config(tmp_path / "c.toml")


def test_dots_in_strings_and_comments_are_no_key(tmp_path):
    dotted = "a." * 40
    (tmp_path / "c.toml").write_text(
        f"a = \"\\\"{dotted}\" # {dotted}\nb = '''\n{dotted}'''\nc = [{'1.5, ' * 40}]"
    )
    assert read_toml(tmp_path / "c.toml")["b"] == dotted


@pytest.mark.parametrize("size", [1, 1000])
@pytest.mark.parametrize(
    ("stream", "accepted_first"),
    [
        ((CASES / "table-as-200.txt").read_bytes(), False),
        (b"HTTP/1.0 200 OK\r\n\r\n" + TABLE, True),
        (b"ICY 200 OK\r\n\r\n" + TABLE, True),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%X\r\n%b" % (len(TABLE), TABLE), True),
    ],
    ids=["table-as-200", "no length", "ICY", "chunked"],
)
def test_a_source_table_with_status_200(stream, accepted_first, size):
    reply, given = Reply(), []
    with pytest.raises(SourceError) as refusal:
        given.extend(part for piece in pieces(stream, [size]) for part in reply.feed(piece))
    assert refusal.value.state == "wrong_mountpoint"
    assert given == [b""] * accepted_first


def test_data_with_a_length_is_accepted_when_it_begins():
    assert list(Reply().feed(b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n$GP")) == [b"", b"$GP"]
