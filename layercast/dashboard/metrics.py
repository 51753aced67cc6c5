"""/metrics: the figures of /api/status in Prometheus's terms, read at the moment of the scrape."""

from collections.abc import Iterator
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from layercast_receiver.events import COUNTERS as RECEIVER_COUNTERS
from layercast_sender.events import COUNTERS as SENDER_COUNTERS

Status = dict[str, Any]

_COUNTERS = {"sender": SENDER_COUNTERS, "receiver": RECEIVER_COUNTERS}
# A key of the status, then its metric's name and help.
_GAUGES = {
    "sender": {
        "rate_cap": ("rate_cap_bits_per_second", "The most that the sender may emit."),
        "rate_used": ("rate_used_bits_per_second", "What the sender emitted over the last seconds."),
        "gops_in_flight": ("gops_in_flight", "GOPs that have not reached their deadline."),
        "layer_count": ("stream_layers", "Layers in the latest GOP."),
        "fps": ("stream_frames_per_second", "The frame rate with every layer."),
    },
    "receiver": {
        "receiving": ("receiving", "1 while the sender is heard."),
        "loss": ("loss_ratio", "Packet loss over the last seconds."),
        "layers": ("layers", "Layers released of the last GOP."),
        "layer_count": ("stream_layers", "Layers in the stream."),
        "fps": ("frames_per_second", "Pictures released over the last seconds."),
    },
}
_MEMBER_GAUGES = {
    "loss": ("member_loss_ratio", "A receiver's packet loss, as the sender estimates it."),
    "layers": ("member_layers", "Layers that a receiver released of its last GOP."),
    "fps": ("member_frames_per_second", "A receiver's frame rate in its last GOP."),
    "round_trip": ("member_round_trip_seconds", "The round trip to a receiver."),
}


class _StatusCollector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status
        prefix = f"layercast_{status['role']}"
        for key, (name, text) in _GAUGES[status["role"]].items():
            yield GaugeMetricFamily(f"{prefix}_{name}", text, value=float(status[key]))
        for name, text in _COUNTERS[status["role"]].items():
            yield CounterMetricFamily(f"{prefix}_{name}", f"{text}.", value=status["counters"].get(name, 0))
        if "receivers" not in status:
            return
        yield GaugeMetricFamily(f"{prefix}_members", "Receivers present.", value=len(status["receivers"]))
        for key, (name, text) in _MEMBER_GAUGES.items():
            family = GaugeMetricFamily(f"{prefix}_{name}", text, labels=["receiver"])
            for receiver in status["receivers"]:
                family.add_metric([receiver["name"]], receiver[key])
            yield family


def registry_of(status: Status) -> CollectorRegistry:
    """A registry over one snapshot, so that it can be rendered off the event loop."""
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)
    return registry
