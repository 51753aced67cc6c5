"""Measures the link from the sender, packet by packet. Every report carries the result.

Each packet bears the time at which it left. The clocks are not in step, but how much longer a packet took
than the quickest is the time that it spent in queues. Two packets that waited in one queue leave it back to
back, so their spacing on arrival shows the rate of the bottleneck. docs/rate.md has the whole model.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

from layercast_common.limits import PAYLOAD_BYTES
from layercast_common.protocol.loss_estimate import LossEstimate
from layercast_common.protocol.messages import CLOCK_WRAP, LinkEstimate
from layercast_receiver.session.holding import HoldingMeter

_DRIFT = 2e-4
"""The most by which two clocks run apart."""
_FILTER_PACKETS, _FILTER_SECONDS = 3, 0.04
"""A queue must have delayed so many, sent over so long. A busy machine delays fewer."""
_LEAST_BYTES = 100
"""The spacing of smaller packets shows the speed of the machines, and not of the link."""
_RATE_SECONDS, _LEAST_GAPS = 0.12, 4
_PAUSE_BITS = 3 * 8 * PAYLOAD_BYTES
"""A gap in which so much could have passed is a pause of the link, such as the wait for a DTIM beacon."""
_OUTAGE_SECONDS, _RARE_SECONDS = 0.5, 5.0
"""A silence this long is an outage, and says nothing of the loss rate, unless such silences recur."""
_BLOCK_PACKETS = 8
_LEAST_WAIT = 0.005
"""A pair that has waited less may have passed on a shaper's credit, at the speed of the wire."""
_LEAP_SECONDS = 0.015
"""The least rise in delay, after the least pause, that may show the wait for a DTIM beacon."""
_JITTER_SECONDS = 2.0
_MOST_GAPS = 256
_TICK = 1e-6


class _Arrival(NamedTuple):
    sequence: int
    time: float
    delay: float

    @property
    def sent(self) -> float:
        return self.time - self.delay


class _Gap(NamedTuple):
    time: float
    seconds: float
    bits: int


class LinkMeter:
    def __init__(self, sequence: int, now: float) -> None:
        self.loss = LossEstimate(0.0)
        self._counted, self._sent, self._lost, self._runs = sequence, 0, 0, 0
        self._heard, self._outage = now, -math.inf
        self._delay: float | None = None
        """Of the latest datagram. Like `_shortest`, it includes the offset between the clocks."""
        self._shortest = math.inf
        self._jitter = 0.0
        """How far packets have lately been overtaken. A queue keeps their order, and cannot explain that."""
        self._arrivals: deque[_Arrival] = deque(maxlen=_MOST_GAPS)
        self._gaps: deque[_Gap] = deque(maxlen=_MOST_GAPS)
        self._pairs: deque[float] = deque(maxlen=_LEAST_GAPS + 1)
        self._holding, self._fastest = HoldingMeter(), math.inf

    def note_beacon(self, sequence: int, sent: float, now: float) -> None:
        """`sequence` is that of the next video packet."""
        self._time(sequence, sent, 0, now)
        self._count(sequence, 0, now)
        self._heard = now

    def note_video(self, sequence: int, sent: float, size: int, now: float) -> None:
        """`size` is 0 for a packet that is known to be lost."""
        delay = self._time(sequence, sent, size, now)
        self._count(sequence + 1, size > 0, now)
        self._heard = now
        if size >= _LEAST_BYTES and self._arrivals and (last := self._arrivals[-1]).sequence == sequence - 1:
            gap, waited = now - last.time, last.delay - self._shortest
            spacing = now - delay - last.sent
            if spacing <= waited + _TICK:
                self._gaps.append(_Gap(now, gap, 8 * size))
            # Nobody else's packet can have come between two that left together.
            if spacing < _TICK and waited > max(2 * gap, _LEAST_WAIT):
                self._pairs.append(8 * size / max(gap, _TICK))
        if size:
            self._arrivals.append(_Arrival(sequence, now, delay))

    def estimate(self, now: float) -> LinkEstimate:
        self._end_block(now)
        arrivals = self._arrivals
        while len(arrivals) > _FILTER_PACKETS and arrivals[1].sent < arrivals[-1].sent - _FILTER_SECONDS:
            arrivals.popleft()
        delays = [each.delay for each in arrivals]
        # While no video comes, only a beacon can show that the queue has drained.
        if arrivals and self._delay is not None and self._heard > arrivals[-1].time + _RATE_SECONDS:
            delays.append(self._delay)
        queue = min(delays, default=-math.inf) - self._shortest - self._jitter / 2
        hold, cutoff = self._holding.beat(now)
        to_cutoff = (cutoff - arrivals[-1].sent) % hold if hold and arrivals else 0.0
        link = LinkEstimate(self.loss.rate, self.loss.burstiness, max(queue, 0), hold=hold, cutoff=to_cutoff)
        gaps = self._busy_gaps()
        if not (seconds := sum(gap.seconds for gap in gaps)):
            return link
        # Some of the other gaps hold nobody else's packet either.
        rates = sorted(gap.bits / max(gap.seconds, _TICK) for gap in gaps)
        self._fastest = rates[-1]
        capacity = max(statistics.median_low(self._pairs or [0.0]), rates[3 * (len(rates) - 1) // 4])
        return link._replace(delivered=sum(gap.bits for gap in gaps) / seconds, capacity=capacity)

    def _busy_gaps(self) -> list[_Gap]:
        gaps = self._gaps
        while len(gaps) > _LEAST_GAPS and gaps[0].time < gaps[-1].time - _RATE_SECONDS:
            gaps.popleft()
        longest = _PAUSE_BITS * statistics.median_low([gap.seconds / gap.bits for gap in gaps] or [0])
        return [gap for gap in gaps if gap.seconds <= longest]

    def _time(self, sequence: int, sent: float, size: int, now: float) -> float:
        before = now - sent if self._delay is None else self._delay
        self._delay = delay = before + math.remainder(now - sent - before, CLOCK_WRAP)
        self._shortest = min(self._shortest + _DRIFT * (now - self._heard), delay)
        self._jitter *= math.exp((self._heard - now) / _JITTER_SECONDS)
        if size and sequence < self._counted:
            self._jitter = max(self._jitter, min(delay - before, _FILTER_SECONDS))
        # After a loss, an earlier packet may have been the first to wait.
        if sequence == self._counted and delay > before + _LEAP_SECONDS:
            began = now - 8 * size / self._fastest
            if began > self._heard + _LEAP_SECONDS:
                self._holding.note_leap(began, self._heard - before, delay - self._shortest)
        return delay

    def _count(self, end: int, heard: int, now: float) -> None:
        """Of the packets before `end` that are news, only the last can have been heard."""
        sent, self._counted = max(end - self._counted, 0), max(end, self._counted)
        if now - self._heard > _OUTAGE_SECONDS:
            was_rare, self._outage = now - self._outage > _RARE_SECONDS, now
            if was_rare:
                return
        # A packet that was overtaken has been counted as lost, and is now taken back.
        self._sent, self._lost = self._sent + sent, self._lost + sent - heard
        self._runs += (sent > heard) - (sent < heard)
        if self._sent >= _BLOCK_PACKETS:
            self._end_block(now)

    def _end_block(self, now: float) -> None:
        if self._sent:
            self.loss.update(self._sent, self._lost, now, max(self._runs, 0))
            self._sent = self._lost = self._runs = 0
