"""What one receiver's reports show of the path to it: its queue, its loss, and the rate that it carries."""

import math
from collections import deque
from typing import NamedTuple

_REMEMBERED_PACKETS = 4096
_REMEMBERED_SAMPLES = 64
_SPAN_SECONDS = 0.4
LEAST_PACKETS = 24
"""Fewer say little about loss."""
_LOSS_SECONDS = 0.5


class Departure(NamedTuple):
    time: float
    bits: int
    """All that had been sent, this packet included."""


class Departures:
    """Of the latest video packets, by sequence number."""

    def __init__(self) -> None:
        self._ring = [Departure(-math.inf, 0)] * _REMEMBERED_PACKETS
        self.next = 0

    def add(self, sequence: int, departure: Departure) -> None:
        self._ring[sequence % _REMEMBERED_PACKETS], self.next = departure, sequence + 1

    def __contains__(self, sequence: int) -> bool:
        return self.next - _REMEMBERED_PACKETS <= sequence < self.next and self[sequence].bits > 0

    def __getitem__(self, sequence: int) -> Departure:
        return self._ring[sequence % _REMEMBERED_PACKETS]


class Sample(NamedTuple):
    """One report, as of the last packet that its receiver heard."""

    sequence: int
    heard: int
    sent: Departure
    arrival: float
    """On the sender's clock, and later by the report's own journey."""

    @property
    def round_trip(self) -> float:
        return max(self.arrival - self.sent.time, 0)


class Path:
    def __init__(self, departures: Departures) -> None:
        self.shortest = math.inf
        self.samples: deque[Sample] = deque(maxlen=_REMEMBERED_SAMPLES)
        self._departures = departures

    def add(self, sample: Sample) -> None:
        self.shortest = min(self.shortest, sample.round_trip)
        self.samples.append(sample)

    def loss(self, since: int) -> tuple[float, int] | None:
        """Lately, and of how many packets, all from the sequence number `since` on."""
        end, found = self.samples[-1], None
        for start in reversed(self.samples):
            if start.sequence + 1 < since:
                break
            if (sent := end.sequence - start.sequence) >= LEAST_PACKETS:
                found = min(max(1 - (end.heard - start.heard) / sent, 0), 1), sent
                if end.sent.time - start.sent.time >= _LOSS_SECONDS:
                    break
        return found

    def carried(self, hold: float) -> float:
        """Bits a second, if its queue dropped nothing. The path carries no less, and no more if it queues.

        Whatever was sent between an earlier packet and the last one has crossed since that one was sent.
        """
        end, best = self.samples[-1], 0.0
        crossed, sequence = end.arrival - self.shortest - hold, end.sequence - 1
        while sequence in self._departures:
            start = self._departures[sequence]
            if crossed > start.time:
                best = max(best, (end.sent.bits - start.bits) / (crossed - start.time))
            if end.sent.time - start.time > _SPAN_SECONDS + hold:
                break
            sequence -= 1
        return best

    def arriving(self, hold: float) -> tuple[float, float, int]:
        """Bits a second between two reports, lost packets included; and the loss, of how many packets."""
        *earlier, end = self.samples
        span = (one for one in reversed(earlier) if end.arrival - one.arrival >= _SPAN_SECONDS / 2 + 2 * hold)
        start = next(span, earlier[0] if earlier else end)
        if (sent := end.sequence - start.sequence) < 2 or start.sequence + 1 not in self._departures:
            return 0.0, 0.0, 1
        began = max(start.arrival, self._departures[start.sequence + 1].time + self.shortest)
        loss = min(max(1 - (end.heard - start.heard) / sent, 0), 1)
        return (end.sent.bits - start.sent.bits) / max(end.arrival - began, 0.01), loss, sent
