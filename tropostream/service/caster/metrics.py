"""The caster's metrics."""

from prometheus_client import Counter

from tropostream.service.monitoring.metrics import PROCESSING_BUCKETS_S, Metrics

_RESULTS = ("served", "source_table", "wrong_password", "wrong_mountpoint", "bad_request", "full", "slow")


class CasterMetrics:
    def __init__(self, metrics: Metrics) -> None:
        text = "From a base's observations arriving to their being written for the last of its rovers."
        self.latency = metrics.histogram("caster_latency", text, PROCESSING_BUCKETS_S)
        self.withheld = 0
        metrics.counter(
            "caster_withheld", "Satellites in a message that could not be corrected.", lambda: self.withheld
        )
        self._connections: Counter = metrics.labelled(
            "caster_connections", "What became of connections.", "result"
        )
        for result in _RESULTS:
            self._connections.labels(result)

    def connection(self, result: str) -> None:
        self._connections.labels(result).inc()
