"""The source runner, against real peers on loopback."""

import asyncio
import ssl
from contextlib import AsyncExitStack, suppress

import pytest
import trustme
from aiohttp import web
from pynmeagps import NMEAReader

from tests.support.builders import pieces
from tests.support.processes import PATIENCE_S, free_port
from tests.support.str2str import Str2str
from tropostream.geodesy.site import Site
from tropostream.service.config.source_urls import SourceTable, source_spec
from tropostream.service.pipeline.inbox import Inbox, Lane
from tropostream.service.pipeline.stream_input import StreamInput
from tropostream.service.sources.pool import SourcePool

SITE = Site(-34.9999999999, 289.5, 100.0, 30.0)


async def eventually(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.01)


@pytest.fixture
async def stack():
    async with AsyncExitStack() as opened:
        yield opened


@pytest.fixture
async def pool():
    sources = SourcePool()
    task = asyncio.create_task(sources.run())
    yield sources
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


@pytest.fixture
def connect(pool, tmp_path):
    """Gives the source, and a list of what each of its connections delivered."""

    def add(url, **keys):
        heard = []

        def on_bytes(data, first):
            heard.append(data if first else heard.pop() + data)

        spec = source_spec("gnss", SourceTable(url=url, **keys), tmp_path, 30, SITE)
        return pool.add((str(len(pool.sources)), "gnss"), spec, on_bytes), heard

    return add


@pytest.fixture
def rtcm(data):
    return (data / "rtcm/ntrip-msm7-eph-1006.bin").read_bytes()


async def tcp_peer(stack, handle):
    async def serve(reader, writer):
        with suppress(ConnectionError, asyncio.CancelledError):
            await handle(reader, writer)
        writer.close()

    server = await asyncio.start_server(serve, "127.0.0.1", 0)
    stack.callback(server.close)
    return f"127.0.0.1:{server.sockets[0].getsockname()[1]}"


async def ntrip_2_caster(stack, body, tls=None):
    async def stream(request):
        assert request.headers["Ntrip-Version"] == "Ntrip/2.0"
        if request.headers.get("Authorization") != "Basic bWU6aHVudGVyMg==":
            raise web.HTTPUnauthorized
        response = web.StreamResponse(headers={"Content-Type": "gnss/data"})
        response.enable_chunked_encoding()
        await response.prepare(request)
        for chunk in pieces(body, [100]):
            await response.write(chunk)
        return response

    app = web.Application()
    app.router.add_get("/MOUNT", stream)
    runner = web.AppRunner(app, shutdown_timeout=0.1)
    await runner.setup()
    stack.push_async_callback(runner.cleanup)
    await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
    return f"127.0.0.1:{runner.addresses[0][1]}/MOUNT"


async def test_str2str_delivers_every_byte_and_its_refusals_are_named(connect, rtcm, tmp_path, caplog):
    with Str2str(tmp_path) as caster:
        url = caster.url.replace("//", "//me:hunter2@")
        right, heard = connect(url)
        password, _ = connect(url.replace("hunter2", "hunter3"))
        mountpoint, _ = connect(url + "X")
        states = ["waiting", "wrong_password", "wrong_mountpoint"]
        await eventually(lambda: [right.state, password.state, mountpoint.state] == states)
        caster.send(rtcm)
        await eventually(lambda: right.received_bytes >= len(rtcm))
    assert heard == [rtcm]
    assert "wrong password" in caplog.text
    assert "wrong mountpoint" in caplog.text
    assert "hunter" not in caplog.text + repr(right.spec)


async def test_ntrip_2_in_chunks_is_read_again_after_it_ends(stack, connect, rtcm, monkeypatch):
    monkeypatch.setenv("CASTER_PASSWORD", "hunter2")
    _, heard = connect(f"ntrip://me@{await ntrip_2_caster(stack, rtcm)}", password_env="CASTER_PASSWORD")
    await eventually(lambda: len(heard) > 2)
    assert heard[:2] == [rtcm, rtcm]


async def test_tls_is_verified(stack, connect, tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    url = f"ntrips://me:hunter2@{await ntrip_2_caster(stack, b'data', tls)}"
    _, heard = connect(url, ca_file="ca.pem")
    refused = [connect(url)[0], connect(url.replace("127.0.0.1", "localhost"), ca_file="ca.pem")[0]]
    await eventually(lambda: heard and all(source.state == "tls_failed" for source in refused))
    assert heard[0] == b"data"
    assert [source.connections for source in refused] == [0, 0]


async def test_a_refused_password_is_retried_more_slowly_than_other_failures(stack, connect):
    requests = []

    async def refuse(reader, writer):
        requests.append(status := (await reader.readuntil(b"\r\n\r\n"))[5:8])
        writer.write(b"HTTP/1.1 %b No\r\n\r\n" % status)

    address = await tcp_peer(stack, refuse)
    for status in (401, 503):
        connect(f"ntrip://{address}/{status}")
    await eventually(lambda: requests.count(b"503") >= 3)
    assert requests.count(b"401") == 1


async def test_a_caster_that_waits_for_a_position_gets_it(stack, connect):
    async def echo_position(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"ICY 200 OK\r\n")
        writer.write(await reader.readline())

    _, heard = connect(f"ntrip://{await tcp_peer(stack, echo_position)}/VRS", send_gga=True)
    await eventually(lambda: heard and heard[0].endswith(b"\n"))
    fix = NMEAReader.parse(heard[0])
    assert (fix.lat, fix.lon, fix.alt, fix.sep) == (-35, -70.5, 70, 30)


async def test_a_silent_peer_is_noticed_and_an_absent_one_is_named(stack, connect):
    silent, _ = connect(f"tcp://{await tcp_peer(stack, lambda reader, _: reader.read())}", silence_s=0.1)
    absent, _ = connect(f"tcp://127.0.0.1:{free_port()}")
    await eventually(lambda: silent.connections >= 2 and absent.state != "connecting")
    assert (silent.state, absent.state) == ("silent", "unreachable")


@pytest.mark.parametrize(("poll", "sent"), [("0R2", b"0R2\r\n"), ("SEND\r", b"SEND\r")])
async def test_a_tcp_peer_is_polled_until_its_source_is_removed(stack, connect, pool, poll, sent):
    hung_up = asyncio.Event()

    async def echo(reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(100):
                writer.write(data)
        hung_up.set()

    source, heard = connect(f"tcp://{await tcp_peer(stack, echo)}", poll=poll, poll_interval_s=0.1)
    await eventually(lambda: source.received_bytes >= 2 * len(sent))
    assert heard[0].startswith(2 * sent)
    pool.remove(("0", "gnss"))
    await eventually(hung_up.is_set)
    assert [family.samples for family in pool.metrics()] == [[]] * 4


def test_a_piece_that_the_inbox_drops_is_a_gap():
    inbox, lane, seen = Inbox(), Lane(lambda _: None, print), []
    intake = StreamInput(
        inbox, lane, lambda data, _, after_gap: seen.append((data, after_gap)) or (), lambda: None
    )
    for data, first in (b"a", True), (b"b", False), (bytes(17 << 20), False), (b"c", False), (b"d", True):
        intake.on_bytes(data, first)
    while inbox:
        inbox.serve(0.0)
    assert seen == [(b"a", True), (b"b", False), (b"c", True), (b"d", True)]
