"""What one receiver's reports show of the path to it: its queue, its loss, and the rate that it carries."""

import math
from bisect import bisect_left
from collections import deque
from typing import NamedTuple

_REMEMBERED_PACKETS = 4096
_REMEMBERED_SAMPLES = 64
_SPAN_SECONDS = 0.4
_LEAST_PACKETS = 24
"""Fewer say little about loss."""
_LOSS_SECONDS, _OUTAGE_SECONDS = 0.8, 0.7
_LEAST_EXCESS_LOSS, _DEVIATIONS = 0.08, 4.0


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

    def bits_before(self, sequence: int, seconds: float) -> int:
        """Those sent in so long, up to and with that packet."""
        earliest = max(self.next - _REMEMBERED_PACKETS, 0)
        sequences, end = range(earliest, sequence + 1), self[sequence]
        start = earliest + bisect_left(sequences, end.time - seconds, key=lambda each: self[each].time)
        return end.bits - self[start - 1].bits * (start > earliest)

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


class Loss(NamedTuple):
    share: float
    packets: int


class Path:
    def __init__(self, departures: Departures) -> None:
        self.shortest = math.inf
        self.noise: float | None = None
        """Its usual loss."""
        self.burstiness = 1.0
        self._noise_samples = 0
        self.samples: deque[Sample] = deque(maxlen=_REMEMBERED_SAMPLES)
        self._departures = departures

    def add(self, sample: Sample) -> None:
        self.shortest = min(self.shortest, sample.round_trip)
        last = self.samples[-1] if self.samples else sample
        # Behind a full queue reports keep coming. Silence and then heavy loss was an outage.
        if sample.sent.time - last.sent.time > _OUTAGE_SECONDS and _loss(last, sample).share > 0.5:
            self.samples.clear()
        self.samples.append(sample)

    def bunching(self, rate: float) -> float:
        """How much of a fall in delay, up to the last report, no queue that drains at `rate` explains."""
        if len(self.samples) < 2:
            return 0.0
        start, end = self.samples[-2], self.samples[-1]
        crossing = (end.sent.bits - start.sent.bits) * (1 - _loss(start, end).share) / rate
        return min(crossing - (end.arrival - start.arrival), start.round_trip - end.round_trip)

    def loss(self, since: int) -> Loss | None:
        """Lately, and only from the sequence number `since` on."""
        end, found = self.samples[-1], None
        for start in reversed(self.samples):
            if start.sequence + 1 < since:
                break
            if end.sequence - start.sequence >= _LEAST_PACKETS:
                found = _loss(start, end)
                if end.sent.time - start.sent.time >= _LOSS_SECONDS:
                    break
        return found

    def excess(self, loss: Loss) -> float:
        """The share of packets that something other than noise took."""
        return 1 - (1 - loss.share) / max(1 - (self.noise or 0), 0.05)

    def overflows(self, loss: Loss, among: int = 1) -> bool:
        """Less proof is needed of one `among` several paths whose verdicts are pooled."""
        noise = self.noise or 0
        deviation = math.sqrt(self.burstiness * max(noise * (1 - noise), 0.04) / loss.packets / among)
        return loss.share > noise + max(_LEAST_EXCESS_LOSS, _DEVIATIONS * deviation)

    def note_noise(self, loss: Loss, *, is_proven: bool = False) -> None:
        """It rises slowly, or a queue that overflows a little more each second would pass for noise."""
        noise, self._noise_samples = self.noise or 0, self._noise_samples + 1
        gain = max(0.08 if loss.share < noise else 0.05, 1 / self._noise_samples, is_proven)
        self.noise = noise + gain * (loss.share - noise)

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

    def arriving(self, hold: float) -> tuple[float, Loss] | None:
        """Bits a second between two reports, lost packets included."""
        *earlier, end = self.samples
        span = (one for one in reversed(earlier) if end.arrival - one.arrival >= _SPAN_SECONDS / 2 + 2 * hold)
        start = next(span, earlier[0] if earlier else end)
        if end.sequence - start.sequence < 2 or start.sequence + 1 not in self._departures:
            return None
        began = max(start.arrival, self._departures[start.sequence + 1].time + self.shortest)
        return (end.sent.bits - start.sent.bits) / max(end.arrival - began, 0.01), _loss(start, end)


def _loss(start: Sample, end: Sample) -> Loss:
    sent = max(end.sequence - start.sequence, 1)
    return Loss(min(max(1 - (end.heard - start.heard) / sent, 0), 1), sent)
