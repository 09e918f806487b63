"""The NTRIP caster of the real service, with RTKLIB, aiohttp and plain sockets as its clients."""

import base64
import socket
import ssl
import subprocess
import time
from itertools import pairwise

import aiohttp
import numpy as np
import pytest
import trustme

from benchmarks.speed.rtcm_cpu import epochs
from tests.formats.rtcm.test_alter import decoded
from tests.support.builders import NOON, gga, program, unix
from tests.support.processes import PATIENCE_S, Process, free_port, until
from tropostream.formats.receiver.framing import Framer
from tropostream.formats.rtcm import headers as rtcm

MHZ = {
    "G": {"1": 1575.42, "2": 1227.6, "5": 1176.45},
    "C": {"1": 1575.42, "2": 1561.098, "5": 1176.45, "6": 1268.52, "7": 1207.14},
}
MHZ["E"] = {"1": 1575.42, "5": 1176.45, "6": 1278.75, "7": 1207.14, "8": 1191.795}


class Caster:
    """The service has heard the recording once, so it knows the base's position and the orbits."""

    def __init__(self, serve, client, data, more=""):
        self.port, self.client = free_port(), client
        self.epochs = list(epochs((data / "rtcm" / "ntrip-msm7-eph-1006.bin").read_bytes()))
        self.service = serve(f'[caster]\nlisten = "{self.port}"\n{more}\n[[station]]\nid = "BASE"')
        client.send("BASE", "gnss", b"".join(self.epochs))
        client.await_count("BASE", "slant", 32)
        self.base = client.await_one("BASE", "zenith")

    def place(self, north_deg=0.0, up_m=0.0):
        base = self.base
        return {
            "lat_deg": base["lat_deg"] + north_deg,
            "lon_deg": base["lon_deg"],
            "height_m": base["height_m"] + up_m,
        }

    def gga(self, **offsets):
        lat, lon, height_m = self.place(**offsets).values()
        angles = [
            f"{int(abs(deg)) * 100 + abs(deg) % 1 * 60:.7f},{sides[deg < 0]}"
            for deg, sides in ((lat, "NS"), (lon, "EW"))
        ]
        return gga(NOON, f"{height_m - self.base['geoid_m']:.3f}", self.base["geoid_m"], ",".join(angles))

    def connect(self, head="GET /BASE HTTP/1.0\r\nUser-Agent: NTRIP test", then=b""):
        connection = socket.create_connection(("127.0.0.1", self.port), PATIENCE_S)
        connection.sendall(head.encode() + b"\r\n\r\n" + then)
        return connection

    def rover(self, then=b""):
        stream = (connection := self.connect(then=then)).makefile("rb")
        assert stream.read(14) == b"ICY 200 OK\r\n\r\n"
        return connection, stream

    def play(self, some):
        self.client.send("BASE", "gnss", sent := b"".join(some))
        return sent


@pytest.fixture
def caster(serve, client, data):
    return lambda more="": Caster(serve, client, data, more)


def observations(path):
    """convbin's decoding: (time, satellite, type) to metres."""
    rinex = path.with_suffix(".obs")
    command = [
        program("convbin", "rtklib"),
        "-r",
        "rtcm3",
        "-tr",
        "2024/08/18",
        "21:00:00",
        "-v",
        "3.04",
        "-f",
        "6",
    ]
    subprocess.run([*command, "-o", rinex, path], check=True, capture_output=True)
    header, body = rinex.read_text().split("END OF HEADER")
    types, channels, found = {}, {}, {}
    for line in header.splitlines():
        if "OBS TYPES" in line:
            system = line[0].strip() or list(types)[-1]
            types.setdefault(system, []).extend(line[7:60].split())
        elif "GLONASS SLOT" in line:
            channels |= dict(zip(line[4:60].split()[::2], map(int, line[4:60].split()[1::2]), strict=True))
    for line in body.splitlines()[1:]:
        if line.startswith(">"):
            second = (
                round(
                    unix("{}-{}-{}T{}:{}:00Z".format(*(f.zfill(2) for f in line[2:18].split())))
                    + float(line[18:29])
                )
                - 18
            )
            continue
        sat = line[:3].replace(" ", "0")
        for index, kind in enumerate(types[sat[0]]):
            if kind[0] in "CL" and (text := line[3 + 16 * index : 17 + 16 * index].strip()):
                k = channels.get(sat)
                mhz = (
                    MHZ[sat[0]][kind[1]]
                    if sat[0] != "R"
                    else {"1": 1602 + 0.5625 * k, "2": 1246 + 0.4375 * k}[kind[1]]
                )
                found[second, sat, kind] = float(text) * (299.792458 / mhz if kind[0] == "L" else 1)
    return found


def rtklib_geoid_m(place, folder):
    """The one that str2str puts in its GGA."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        streams = (
            "-in",
            f"tcpcli://127.0.0.1:{server.getsockname()[1]}",
            "-out",
            f"file://{folder / 'nothing'}",
        )
        with Process(
            [program("str2str", "rtklib"), *streams, "-n", 100, "-p", *place.values()], folder / "gga.log"
        ):
            server.settimeout(PATIENCE_S)
            return float(server.accept()[0].makefile().readline().split(",")[11])


def test_str2str_receives_every_code_and_phase_moved_by_the_intended_delay(caster, client, tmp_path):
    (tmp_path / "users").write_text("# rovers\nme:hunter2\n")
    live = caster('engine = "none"\nusers_file = "users"')
    place, received = live.place(0.4, 600), tmp_path / "received.rtcm3"
    command = [
        program("str2str", "rtklib"),
        "-in",
        f"ntrip://me:hunter2@127.0.0.1:{live.port}/BASE",
        "-out",
        f"file://{received}",
    ]
    with Process([*command, "-n", 100, "-p", *place.values()], tmp_path / "str2str.log"):
        until(lambda: live.service.metric("caster_clients"))
        time.sleep(0.5)  # for its first GGA
        for epoch in live.epochs:
            live.play([epoch])
            time.sleep(0.02)
        original = b"".join(live.epochs)
        until(lambda: received.stat().st_size >= len(original))
    (tmp_path / "original.rtcm3").write_bytes(original)
    assert live.service.metric("caster_latency_seconds_count") == len(live.epochs)
    assert "hunter2" not in live.service.log

    intended_m, place = {}, place | {"geoid_m": rtklib_geoid_m(place, tmp_path)}
    for base in client.await_count("BASE", "slant", 32 + 33)[32:]:
        client.send("van", "gnss", {"time": base["time"], "sat": base["sat"], **place})
        rover = client.await_one("van", "slant", lambda m, base=base: m["time"] == base["time"])
        at_rover = dict(zip(rover["sat"], rover["slant_m"], strict=True))
        for sat, slant_m in zip(base["sat"], base["slant_m"], strict=True):
            intended_m[unix(base["time"]), sat] = slant_m - at_rover[sat]
    before, after = observations(tmp_path / "original.rtcm3"), observations(received)
    assert after.keys() == {key for key in before if key[:2] in intended_m}
    assert len(after) > 5000
    assert min(intended_m.values()) > 0.1
    for key, metres in after.items():  # RINEX rounds code to 1 mm, and our messages to 0.1 mm
        assert before[key] - metres == pytest.approx(
            intended_m[key[:2]], abs=0.0015 if key[2][0] == "C" else 0.0005
        )


def test_with_no_position_a_zero_correction_or_a_distant_rover_the_bytes_are_the_bases(caster):
    live = caster()
    rovers = [live.rover(then) for then in (b"", live.gga(), live.gga(north_deg=5), b"$GPGGA,junk\r\n\xd3")]
    sent = live.play(live.epochs)
    assert [stream.read(len(sent)) == sent for _, stream in rovers] == [True] * 4
    assert live.service.metric("caster_clients", state="corrected") == 1


def test_phase_slews_when_the_position_becomes_known_and_when_the_rover_jumps(caster):
    live = caster('engine = "none"\nslew_m_per_s = 0.05')
    (connection, stream), (_, there) = live.rover(), live.rover(live.gga(up_m=-60))
    taken_m = []
    for count, epoch in enumerate(live.epochs):
        if count in (3, 12):
            connection.sendall(live.gga(up_m=150 if count == 3 else -60))
            time.sleep(0.3)
        live.play([epoch])
        ours, settled = stream.read(len(epoch)), there.read(len(epoch))
        old, new = (
            next(f for f in Framer().feed(each) if rtcm.message_type(f) == 1077) for each in (epoch, ours)
        )
        sats = rtcm.observed(old, 1077).sats
        taken_m.append(
            {sat: (a - b)[0, 1] for sat, a, b in zip(sats, decoded(old)[0], decoded(new)[0], strict=True)}
        )
    steps_m = [np.nanmax([abs(b[sat] - a[sat]) for sat in a.keys() & b.keys()]) for a, b in pairwise(taken_m)]
    assert steps_m[:2] == [0, 0]
    assert 0.01 < max(steps_m) <= 0.0505
    assert ours == settled != epoch


async def test_version_2_over_tls_with_a_source_table_and_refusals(caster, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(context)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "caster.pem")
    (tmp_path / "users").write_text("me:hunter2")
    live = caster('users_file = "users"\ncert_file = "caster.pem"')
    async with aiohttp.ClientSession(
        f"https://127.0.0.1:{live.port}", headers={"Ntrip-Version": "Ntrip/2.0"}
    ) as session:

        def get(path, login=b"me:hunter2", **headers):
            return session.get(
                path,
                ssl=context,
                headers={"Authorization": f"Basic {base64.b64encode(login).decode()}", **headers},
            )

        record, end = (await (await get("/", b"")).text()).splitlines()
        fields = record.split(";")
        assert (len(fields), fields[1], fields[6], fields[11], fields[15], end) == (
            19,
            "BASE",
            "GPS+GLO+GAL+BDS",
            "1",
            "B",
            "ENDSOURCETABLE",
        )
        assert [(await get(*asked)).status for asked in (("/BASE", b"me:x"), ("/BASE", b""), ("/NONE",))] == [
            401,
            401,
            404,
        ]
        async with get("/BASE", **{"Ntrip-GGA": live.gga(up_m=500).decode().strip()}) as response:
            sent = live.play(live.epochs[:3])
            ours = await response.content.readexactly(len(sent))
    pairs = list(zip(Framer().feed(sent), Framer().feed(ours), strict=True))
    assert [old != new for old, new in pairs] == [
        rtcm.message_type(old) in rtcm.MSM_SYSTEMS for old, _ in pairs
    ]


def test_version_1_refusals_and_limits(caster):
    live = caster("max_clients = 1")
    _kept = live.rover()
    heads = "GET /NONE HTTP/1.0", "SOURCE secret /BASE", "GET /BASE HTTP/1.0", "GET /" + "x" * 13_000
    answers = [live.connect(head).recv(30).split(b"\r")[0] for head in heads[:3]]
    assert answers == [b"SOURCETABLE 200 OK", b"HTTP/1.0 400 Bad Request", b"HTTP/1.0 503 Service Unavailab"]
    live.connect(heads[3])
    until(lambda: live.service.metric("caster_connections_total", result="bad_request") == 2)


def test_a_client_that_stops_reading_is_dropped_and_costs_the_others_nothing(caster):
    live = caster()
    _stalled, (_, stream) = live.rover(), live.rover()
    for _ in range(200):
        for epoch in live.epochs:
            assert stream.read(len(live.play([epoch]))) == epoch
        if live.service.metric("caster_connections_total", result="slow"):
            break
    until(lambda: live.service.metric("caster_clients") == 1)
    assert live.service.metric("caster_connections_total", result="slow") == 1
