"""Prometheus metrics. Per-station values are read at the scrape, and cost an epoch nothing."""

import time
from collections.abc import Callable, Iterable, Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tropostream import __version__
from tropostream.engine.station import Station

ROVERS = "#rovers"  # the `station` label of every id that is not configured; no id can hold a #
SHARED = "#shared"  # and that of inputs which serve all stations
ON_CLOCK_S = 3600.0  # an epoch further than this from the host's time is a played log or a wrong date

_PROCESSING_BUCKETS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)
_EPOCH_BUCKETS_S = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 5, 10, 60)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.arrival_latency = self._histogram(
            "arrival_to_publish", "From an epoch's last input to its correction.", _PROCESSING_BUCKETS_S
        )
        self.epoch_latency = self._histogram(
            "epoch_to_publish", "From the receiver's epoch to its correction.", _EPOCH_BUCKETS_S
        )
        self.epochs = self._counter("epochs", "Slant messages published.")
        self.off_clock = self._counter(
            "epochs_off_clock", "Epochs over an hour from the host's time, left out of epoch_to_publish."
        )
        self.zeniths = self._counter("zenith_messages", "Zenith messages published.")
        self.verdicts = self._counter(
            "qc_verdicts", "Weather values checked.", "quantity", "status", "reason"
        )
        self.parse_errors = self._counter(
            "parse_errors", "Input that could not be read.", "station", "feed", "reason"
        )
        self.drops = self._counter("drops", "Input or output that was given up.", "station", "reason")
        self.ignored = self._counter(
            "ephemerides_ignored", "Satellites in an epoch that had no ephemeris fit to use.", "reason"
        )
        self.reloads = self._counter("config_reloads", "Attempts to read the configuration again.", "result")
        self.checkpoints = self._counter("checkpoints", "Stations' saved states.", "result")
        self.clock_steps = self._counter("clock_steps", "Times that the host's clock has jumped.")
        for result in ("applied", "refused"):
            self.reloads.labels(result)
        for result in ("written", "restored", "unusable"):
            self.checkpoints.labels(result)
        build = Gauge("tropostream_build_info", "The running version.", ["version"], registry=self.registry)
        build.labels(__version__).set(1)

    def gauge(self, name: str, text: str, read: Callable[[], float]) -> None:
        Gauge(f"tropostream_{name}", text, registry=self.registry).set_function(read)

    def counter(self, name: str, text: str, read: Callable[[], float]) -> None:
        self.collect(lambda: [CounterMetricFamily(f"tropostream_{name}", text, read())])

    def collect(self, read: Callable[[], Iterable[Metric]]) -> None:
        self.registry.register(_Reader(read))

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"tropostream_{name}", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(f"tropostream_{name}_seconds", text, buckets=buckets, registry=self.registry)


class _Reader(Collector):
    def __init__(self, read: Callable[[], Iterable[Metric]]) -> None:
        self._read = read

    def collect(self) -> Iterable[Metric]:
        return self._read()


def station_metrics(stations: Iterable[Station]) -> Iterator[Metric]:
    """Of configured stations, as of each one's last zenith message."""

    def family(name: str, text: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"tropostream_{name}", text, labels=["station", *labels])

    epochs = CounterMetricFamily(
        "tropostream_station_epochs", "Slant messages published.", labels=["station"]
    )
    age = family("input_age_seconds", "Since the last epoch, or the last accepted value.", "input")
    delay = family("zenith_delay_meters", "Zenith delay at the antenna.", "part")
    sigma = family("zenith_sigma_meters", "Standard deviation of the total zenith delay.")
    water = family("precipitable_water_meters", "Precipitable water above the antenna.")
    source = family("source_info", "Where the zenith delay comes from.", "source")
    qc = family("qc_info", "The verdict on a quantity's latest value.", "quantity", "status", "reason")
    pressure = family("pressure_pascals", "Pressure in use, at the antenna.")
    temperature = family("temperature_celsius", "Temperature in use.")
    humidity = family("humidity_ratio", "Relative humidity in use.")
    where = family("station_info", "Where the antenna is, to about 100 m.", "latitude", "longitude")
    now = time.time()
    for station in stations:
        if not station.configured:
            continue
        name = station.id
        epochs.add_metric([name], station.epochs)
        if station.epoch_at is not None:
            age.add_metric([name, "gnss"], now - station.epoch_at)
        if (zenith := station.zenith) is None:
            continue
        for quantity, age_s in zenith.age_s.items():
            age.add_metric([name, quantity], now - station.zenith_time + age_s)
        where.add_metric([name, f"{zenith.lat_deg:.3f}", f"{zenith.lon_deg:.3f}"], 1)
        delay.add_metric([name, "hydrostatic"], zenith.zhd_m)
        delay.add_metric([name, "wet"], zenith.zwd_m)
        sigma.add_metric([name], zenith.ztd_sigma_m)
        water.add_metric([name], round(zenith.pwv_mm / 1000, 5))
        source.add_metric([name, zenith.source], 1)
        for quantity, status in zenith.qc.items():
            qc.add_metric([name, quantity, status, zenith.reason.get(quantity, "none")], 1)
        pressure.add_metric([name], round(zenith.pressure_hpa * 100))
        temperature.add_metric([name], zenith.temperature_c)
        humidity.add_metric([name], round(zenith.humidity_pct / 100, 4))
    yield from (where, epochs, age, delay, sigma, water, source, qc, pressure, temperature, humidity)
