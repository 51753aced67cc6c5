"""The rate loop: fills the bottleneck, and keeps its queue short.

One *limiting* receiver reports often, as in TFMCC (RFC 4654). At each of its reports the rate becomes what
the path delivers, plus or minus what would bring the queue to a target within `_SETTLE_SECONDS`. The smaller
a sender's share of the link, the longer its target, as in NADA (RFC 8698). So senders come to equal shares.
While there is no queue the rate grows as in CUBIC (RFC 9438): slowly at first, since the limit is near.

Loss is no sign of congestion on a radio, and `policer` has the one exception. Silence changes nothing, so an
outage leaves the rate as it was.
"""

import math
import statistics
from typing import NamedTuple

from layercast_sender.audience.member import Member
from layercast_sender.audience.membership import Audience
from layercast_sender.control.policer import PolicerTrial
from layercast_sender.transmit.pace import Pace

_FIRST_RATE, _LOWEST_RATE = 800e3, 48e3
_TARGET_SECONDS, _TARGET_PACKETS = 0.003, 1.2
"""The queue to keep: the noise of timers, and packets of our own, of which one is being sent."""
_LEAST_SHARE = 0.25
_FIRST_BITS = 100e3
"""The first packets are a train, which shows a link that is far thinner than `_FIRST_RATE`."""
_TRICKLE = 450e3
"""Less than this, and than half the rate, says nothing of a link."""
_SAFE_SHARE = 0.95
"""Of the rate that a train shows."""
_LAG_SECONDS = 0.1
"""Of the reports."""
_SETTLE_SECONDS = 4 * _LAG_SECONDS
"""With less, the loop would ring."""
_GROWTH, _MOST_STEP = 0.05, 1.5
"""In a second, the rate's logarithm grows by this times the square of the busy seconds without a queue."""
_FAIR_SHARE = 0.47
"""Of the capacity, beside a flow that keeps the queue full whatever we do."""
_STANDING_SECONDS = 1.5
"""A queue of twice the target is another flow's once it has stood for longer than ours would."""
_INCUMBENT = 0.12
"""The limiting receiver stays so until another loses this much less."""
_FORGET_SECONDS = 5.0


class _Path(NamedTuple):
    """A receiver's `LinkEstimate`, with rates as the sender counts them."""

    queue: float
    target: float
    delivered: float
    capacity: float


class RateLoop:
    def __init__(self, audience: Audience, pace: Pace) -> None:
        self.bottleneck: float | None = None
        """What the link has lately been found to carry."""
        self._audience, self._pace = audience, pace
        self._bits, self._now, self._cut_at = 0, -math.inf, -math.inf
        self._calm = math.inf
        """Seconds of sending since there was a queue."""
        self._used = 1.0
        """The share of the rate that has lately been used."""
        self._drained, self._drained_at = 0.0, -math.inf
        """The rate when the queue was last short, and when that was."""
        self._policer = PolicerTrial(audience.config.assumed_loss)

    def review(self, now: float, *, starts_low: bool) -> None:
        """Only a video whose bitrate follows the rate `starts_low`."""
        audience, pace = self._audience, self._pace
        audience.limiting = self._choose(now) if pace.finds_rate else None
        is_stale = now > self._cut_at + _FORGET_SECONDS
        # A video that does not fit may send too little to find out that the link has widened.
        if audience.limiting is None or (is_stale and not starts_low):
            pace.limit = self._calm = math.inf
        elif starts_low and pace.limit == math.inf:
            pace.limit = _FIRST_RATE * pace.copies
        if is_stale or (self._calm > 0 and pace.limit > 2 * (self.bottleneck or 0)):
            self.bottleneck = None

    def note_report(self, member: Member, bits: int, now: float) -> None:
        """`bits` counts all that has been sent."""
        # NACKs may come much closer together than other reports, and say little of the load.
        is_news = member.last_progress == now >= self._now + _LAG_SECONDS / 2
        if member is not self._audience.limiting or not is_news:
            return
        elapsed, rate = min(now - self._now, 1), self._pace.rate
        # An idle link proves nothing, so time counts only while it is in use.
        busy = min((bits - self._bits) / rate, elapsed)
        self._bits, self._now, self._calm = bits, now, self._calm + busy
        self._used += (busy - self._used * elapsed) / max(_SETTLE_SECONDS, elapsed)
        self._pace.is_measured |= member.packets_measured > 2
        limit = self._next_rate(self._path(member), rate, busy, elapsed)
        is_unexplained = busy > elapsed / 2 and self._calm > 1
        if tried := self._policer.rate(member, rate, elapsed, now, may_begin=is_unexplained):
            limit = tried if limit >= rate else min(tried, limit)
        if self._policer.found:
            # A policer shows late, so the rate waits before it grows again.
            self.bottleneck, self._calm = self._policer.found, -2 * _STANDING_SECONDS
        if limit < rate:
            self._cut_at = now
        if limit < rate or self._pace.limit < math.inf:
            self._pace.limit = max(limit, _LOWEST_RATE)

    def _path(self, member: Member) -> _Path:
        pace, link = self._pace, member.link
        slot = pace.slot_seconds(pace.payload_bytes)
        to_wire = slot * pace.rate / (8 * pace.payload_bytes)
        target = _TARGET_SECONDS + _TARGET_PACKETS * slot
        return _Path(self._audience.queue, target, link.delivered * to_wire, link.capacity * to_wire)

    def _next_rate(self, path: _Path, rate: float, busy: float, elapsed: float) -> float:
        pace, before = self._pace, self._drained
        if is_short := path.queue < 2 * path.target:
            self._drained, self._drained_at = rate, self._now
        # A trickle cannot have made the queue, which may then be a busy machine's.
        is_loaded = busy * rate > min(rate / 2, _TRICKLE) * elapsed
        if is_loaded and path.queue > path.target / 2 and path.delivered < _MOST_STEP * rate:
            # A shaper's credit or jitter can suggest more than was sent, or less than the queue bears out.
            carried = min(max(path.delivered, rate / (1 + path.queue / _LAG_SECONDS)), max(rate, before))
            self.bottleneck, self._calm = carried, 0.0
            return max(_drain(path, carried), 0 if is_short else self._fair_share(path, carried))
        if self._bits < _FIRST_BITS and not is_short and 0 < path.capacity < rate / 2:
            return path.capacity
        if self._audience.transit.hold or pace.usual_seconds > _SAFE_SHARE * pace.latency:
            # Packets that are held, or those of a rare picture, leave back to back. That measures the link,
            # and no queue would stand.
            return max(min(rate, path.capacity), min(_SAFE_SHARE * path.delivered, _MOST_STEP * rate))
        return self._probe(rate, busy)

    def _fair_share(self, path: _Path, carried: float) -> float:
        """The least to keep, in case the queue is another flow's."""
        # A busy receiver overstates the capacity, so it counts only once the queue has stood.
        has_stood = self._now > self._drained_at + _STANDING_SECONDS
        capacity = min(path.capacity, math.inf if has_stood else self._drained)
        return min(_FAIR_SHARE * capacity, _MOST_STEP * carried / max(self._used, 1 / 2))

    def _probe(self, rate: float, busy: float) -> float:
        """The next rate, while there is no queue."""
        seconds = min(self._pace.usual_seconds, self._pace.window_seconds)
        # A short burst may pass on a shaper's credit, so half of the time that GOPs have must be in use.
        if self._used >= seconds / self._pace.usual_seconds / 2:
            # A step shows only once a GOP has been made for it, and reported on.
            fastest = math.log(_MOST_STEP) / (seconds + _LAG_SECONDS)
            rate *= min(math.exp(min(_GROWTH * max(self._calm, 0) ** 2, fastest) * busy), _MOST_STEP)
        return max(rate, self.bottleneck or 0)

    def _choose(self, now: float) -> Member | None:
        """The one that hears most, unless it is behind a slower link than most."""
        audience = self._audience
        members, current = audience.members.values(), audience.limiting
        lately = now - 2 * audience.heartbeat
        heard = [member for member in members if member.last_progress > lately] or list(members)
        typical = statistics.median_high([member.link.delivered for member in heard] or [0])

        def rank(member: Member) -> tuple[bool, float]:
            return 2 * member.link.delivered < typical, member.loss - _INCUMBENT * (member is current)

        return min(heard, key=rank, default=None)


def _drain(path: _Path, carried: float) -> float:
    """The rate that brings the queue to its target."""
    share = min(max(path.delivered / (path.capacity or 1), _LEAST_SHARE), 1)
    return carried * max(1 + (path.target / share - path.queue) / _SETTLE_SECONDS, 1 / 2)
