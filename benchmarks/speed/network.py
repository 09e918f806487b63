"""A national network through Mosquitto: `python -m benchmarks.speed.network capacity|latency|scale|soak`."""

import argparse
import threading
import time
from collections import Counter
from collections.abc import Callable

import psutil

from benchmarks.speed.load import Line, drive, nmea, publish, stack
from tests.support.processes import Process, Service, get, until


def resident_mb(process: Process) -> float:
    return float(psutil.Process(process.process.pid).memory_info().rss) / 1e6


def scraping(service: Service, stop: threading.Event) -> None:
    """As Prometheus does."""
    while not stop.wait(15):
        get(service.url + "/metrics")


def capacity(stations: int = 2500, seconds: int = 60) -> None:
    with stack("tropostream", stations) as (service, line):
        threading.Thread(target=scraping, args=(service, stop := threading.Event()), daemon=True).start()
        run = drive(service, line, stations, seconds)
        stop.set()
    print(
        f"{stations} stations at once for {seconds} s: {len(run.latencies_s)} of {run.sent} answered,",
        end=" ",
    )
    print(f"on {run.cpu_s / seconds:.2f} of a core; the slowest took {run.latency_ms(1):.0f} ms")


def latency(stations: int = 1000, seconds: int = 60) -> None:
    print("| Stack | Answered | Median | 99th percentile |\n|---|---|---|---|")
    for name in ("relay", "tropostream"):
        with stack(name, stations) as (process, line):
            run = drive(process, line, stations, seconds, slots=stations)
        print(
            f"| {name} | {len(run.latencies_s)} of {run.sent} | {run.latency_ms(0.5):.1f} ms |"
            f" {run.latency_ms(0.99):.1f} ms |"
        )


def scale() -> None:
    print("| Stations | Ready after | Memory when ready | In use |\n|---|---|---|---|")
    for stations in (1000, 3000, 10_000):
        with stack("tropostream", stations) as (service, line):
            ready_s = time.time() - psutil.Process(service.process.pid).create_time()
            ready_mb = resident_mb(service)
            _in_turns(service, line, stations)
            get(service.url + "/metrics")
            print(f"| {stations} | {ready_s:.1f} s | {ready_mb:.0f} MB | {resident_mb(service):.0f} MB |")


def _in_turns(service: Service, line: Line, stations: int) -> None:
    """Every station sends weather and three epochs, no faster than one core answers."""
    cycles = [nmea(0, int(time.time()) + second) for second in range(4)]
    for start in range(0, stations, 500):
        names = [f"S{n}" for n in range(start, start + 500)]
        weather = b'{"pressure_hpa": 1001.3, "temperature_c": 17.2, "humidity_pct": 46}'
        line.socket.sendall(
            b"".join(
                publish(name, "met", weather) + publish(name, "gnss", b"".join(cycles)) for name in names
            )
        )
        until(lambda start=start: line.heard >= 4 * (start + 500), "the corrections")


def soak(stations: int = 1000, minutes: int = 10) -> None:
    """Ten rovers arrive each second, send for 20 s, and are forgotten 30 s later."""
    stop = threading.Event()
    with stack("tropostream", stations, "[rovers]\nidle_s = 30\n") as (service, line):

        def rovers() -> None:
            sender, count = Line(line.socket.getpeername()[1], listen=False), 0
            while not stop.wait(1):
                cycle, count = nmea(50, int(time.time())), count + 10
                sender.socket.sendall(
                    b"".join(publish(f"r{n}", "gnss", cycle) for n in range(max(count - 200, 0), count))
                )

        def watch() -> None:
            for minute in range(1, minutes + 1):
                if not stop.wait(60):
                    print(
                        f"minute {minute}: {resident_mb(service):.1f} MB, "
                        f"{service.metric('rovers'):.0f} rovers",
                        flush=True,
                    )

        def begin() -> None:
            for target in (rovers, watch):
                threading.Thread(target=target, daemon=True).start()

        run = drive(service, line, stations, 60 * minutes, slots=10, on_start=begin)
        stop.set()
        drops = Counter[str]()
        for sample in service.samples():
            if sample.name == "tropostream_drops_total":
                drops[sample.labels["reason"]] += int(sample.value)
    print(f"dropped: {dict(drops) or 'nothing'}")
    print(
        f"{len(run.latencies_s)} of {run.sent} station epochs answered; "
        f"{run.cpu_us_per_epoch:.0f} µs each, rovers included"
    )


def main() -> None:
    parts: dict[str, Callable[[], None]] = {each.__name__: each for each in (capacity, latency, scale, soak)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=list(parts))
    parts[parser.parse_args().part]()


if __name__ == "__main__":
    main()
