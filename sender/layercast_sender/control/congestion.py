"""Finds the bottleneck, and holds the rate just under it.

Loss alone proves nothing here, since receivers lose packets to noise. Two signs do:

- **A standing queue.** No round trip of a whole window comes near the shortest seen. The bottleneck is then
  never idle, so what arrives in that window is its rate.
- **Loss at the best receiver**, above its usual. A short queue overflows before it shows as delay.

A cut that does not help is taken back, and its sign is then held to be the path's own: noise, or the queue
of another flow. After a cut the rate stays near the bottleneck for some seconds, then probes ever faster.
"""

import math
import statistics
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from layercast_sender.audience.member import Member
from layercast_sender.transmit.pace import Pace

_STANDING_QUEUE = 0.015
_DRAINING, _CRUISING = 0.85, 0.97
"""Shares of the bottleneck: while its queue empties, and afterwards."""
_PROBING = 0.003
"""Times the cube of the seconds since then, the share that is added."""
_FUTILE_CUTS = 4
_LOSS_WINDOWS, _LEAST_PACKETS = 3, 24
_LEAST_EXCESS_LOSS, _DEVIATIONS = 0.08, 3.0
_LOWEST_RATE = 48e3
_BUSY_SHARE = 0.6
_OUT_OF_REACH = 4.0
"""A limit this many times what the sender wants has gone."""


class Sample(NamedTuple):
    """One report. The first three are running totals, up to the last packet that its receiver heard."""

    packets: int
    heard: int
    bits: int
    arrival: float
    round_trip: float


@dataclass(slots=True)
class _Path:
    shortest: float
    window: list[Sample]
    """The last sample of the window before, then this window's."""
    starts: deque[Sample] = field(default_factory=lambda: deque(maxlen=_LOSS_WINDOWS))
    """Of the last windows since the last cut."""


class Congestion:
    def __init__(self) -> None:
        self.limit = math.inf
        """Bits a second."""
        self.bottleneck: float | None = None
        self._paths: dict[Member, _Path] = {}
        self._noise = self._queue = self._busy_seconds = 0.0
        self._queued_windows = self._cuts = 0
        self._before_cuts: tuple[float, float | None] = (math.inf, None)
        self._loss_at_cut: float | None = None

    def note(self, member: Member, sample: Sample) -> None:
        path = self._paths.setdefault(member, _Path(sample.round_trip, []))
        path.shortest = min(path.shortest, sample.round_trip)
        path.window.append(sample)

    def forget(self, member: Member) -> None:
        self._paths.pop(member, None)

    def review(self, pace: Pace, used: float, seconds: float) -> None:
        """End a window of `seconds`, in which the sender sent at the rate `used`."""
        paths = [path for path in self._paths.values() if len(path.window) > 1]
        for path in paths:
            path.starts.append(path.window[0])
        if paths and pace.config.rate is None and pace.config.shares_slots:
            queue = statistics.median_low(min(s.round_trip for s in p.window[1:]) - p.shortest for p in paths)
            is_busy = used > _BUSY_SHARE * self.limit
            if not self._follow_queue(paths, queue, is_busy) and not self._follow_loss(paths, pace.rate):
                self._probe(seconds * is_busy, pace.wanted_rate)
            self._queue, pace.limit = queue, self.limit
        for path in paths:
            del path.window[:-1]

    def _follow_queue(self, paths: list[_Path], queue: float, is_busy: bool) -> bool:
        if queue < _STANDING_QUEUE:
            self._queued_windows = self._cuts = 0
            return False
        self._queued_windows += 1
        # One window may be a stall of either machine.
        if self._queued_windows < 2 - is_busy or (self._cuts and queue < 0.9 * self._queue):
            return True
        if self._cuts >= _FUTILE_CUTS:
            for path in self._paths.values():
                path.shortest += queue
            self._undo()
        elif rates := [rate for path in paths if (rate := self._arriving(path.window[0], path.window[-1]))]:
            self._cut(statistics.median_high(rates), is_first=not self._cuts)
            self._cuts += 1
        return True

    def _follow_loss(self, paths: list[_Path], rate: float) -> bool:
        counts = [
            (p.window[-1].packets - p.starts[0].packets, p.window[-1].heard - p.starts[0].heard)
            for p in paths
        ]
        losses = [(1 - heard / sent, sent) for sent, heard in counts if sent >= _LEAST_PACKETS]
        if not losses or (self._loss_at_cut and max(len(path.starts) for path in paths) < _LOSS_WINDOWS):
            return self._loss_at_cut is not None
        (loss, sent), before, self._loss_at_cut = min(losses), self._loss_at_cut, None
        if before is not None and loss > self._noise + 0.6 * (before - self._noise):
            self._noise = min(loss, before)
            self._undo()
        elif (
            loss > self._noise + max(_LEAST_EXCESS_LOSS, _DEVIATIONS * _deviation(self._noise, sent))
            and loss < 1
        ):
            self._cut(rate * (1 - loss) / (1 - self._noise), is_first=True)
            self._loss_at_cut = loss
        else:
            # It rises slowly, or a queue that overflows a little more each second would pass for noise.
            self._noise += (0.1 if loss < self._noise else 0.03) * (max(loss, 0) - self._noise)
            return False
        return True

    def _arriving(self, start: Sample, end: Sample) -> float | None:
        sent, seconds = end.packets - start.packets, end.arrival - start.arrival
        if sent < 2 or seconds <= 0:
            return None
        # Packets that noise took have crossed the bottleneck too. Those that its queue dropped have not.
        delivery, usual = (end.heard - start.heard) / sent, 1 - self._noise
        overflows = delivery < usual - _DEVIATIONS * _deviation(self._noise, sent)
        return (end.bits - start.bits) / seconds * (delivery / usual if overflows else 1)

    def _cut(self, bottleneck: float, *, is_first: bool) -> None:
        if is_first:
            self._before_cuts = self.limit, self.bottleneck
        self.bottleneck = max(min(bottleneck, self.limit / _DRAINING), _LOWEST_RATE)
        self.limit, self._busy_seconds = _DRAINING * self.bottleneck, 0.0
        for path in self._paths.values():
            path.starts.clear()

    def _undo(self) -> None:
        self.limit, self.bottleneck = self._before_cuts
        self._cuts, self._busy_seconds = 0, 0.0

    def _probe(self, seconds: float, wanted: float) -> None:
        if self.bottleneck is not None:
            self._busy_seconds += seconds
            self.limit = self.bottleneck * (_CRUISING + _PROBING * self._busy_seconds**3)
            if self.limit > _OUT_OF_REACH * wanted and self._busy_seconds:
                self.limit, self.bottleneck = math.inf, None


def _deviation(loss: float, packets: int) -> float:
    return math.sqrt(max(loss * (1 - loss), 0.04) / packets)
