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
_UNPROVEN, _SAFE_SHARE = 1.25, 0.95
"""In a pause the rate goes to just below the last bottleneck, unless it has passed that by so much."""
_LAG_SECONDS = 0.1
"""Of the reports."""
_SETTLE_SECONDS = 4 * _LAG_SECONDS
"""With less, the loop would ring."""
_GROWTH, _MOST_STEP = 0.05, 1.5
"""In a second, the rate's logarithm grows by this times the square of the busy seconds without a queue."""
_FIRST_CALM = 9.0
"""At the start, it is as if there had been none for this long."""
_FAIR_SHARE = 0.47
"""Of the capacity, beside a flow that keeps the queue full whatever we do."""
_LONG_QUEUE, _STANDING_SECONDS = 0.02, 1.5
"""A queue of twice the target, or this long, is another flow's once it has stood longer than ours would."""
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
        self._audience, self._pace = audience, pace
        self._bits, self._carried = 0, math.inf
        """All that has been sent, and what the link carried when it was last full."""
        self._now = self._found = self._cut = -math.inf
        self._calm = _FIRST_CALM
        """Seconds of sending since there was a queue."""
        self._used = 1.0
        """The share of the rate that has lately been used."""
        self._drained, self._drained_at = 0.0, -math.inf
        """The rate when the queue was last short, and when that was."""
        self._policer = PolicerTrial(audience.config.assumed_loss)

    @property
    def bottleneck(self) -> float | None:
        """What the link has lately been found to carry."""
        return self._carried if self._found > -math.inf else None

    def review(self, now: float, *, starts_low: bool) -> None:
        """Only a video whose bitrate follows the rate `starts_low`."""
        audience, pace = self._audience, self._pace
        audience.limiting = self._choose(now) if pace.finds_rate else None
        if audience.limiting is None:
            pace.limit, self._found, self._calm = math.inf, -math.inf, _FIRST_CALM
        elif starts_low and pace.limit == math.inf:
            pace.limit = _FIRST_RATE * pace.copies
        # A video that does not fit may send too little to find out that the link has widened.
        elif not starts_low and now > self._cut + _FORGET_SECONDS:
            pace.limit = math.inf
        has_gone = self._calm > 0 and pace.rate > 2 * self._carried
        if has_gone or now > self._found + _FORGET_SECONDS:
            self._found = -math.inf

    def note_report(self, member: Member, bits: int, now: float) -> None:
        """`bits` counts all that has been sent."""
        # NACKs may come much closer together than other reports, and say little of the load.
        is_news = member.last_progress == now >= self._now + _LAG_SECONDS / 2
        if member is not self._audience.limiting or not is_news:
            return
        elapsed, rate = min(now - self._now, 1), self._pace.rate
        # An idle link proves nothing, so time counts only while it is in use.
        busy = min((bits - self._bits) / rate, elapsed)
        self._bits, self._now = bits, now
        self._used += (busy - self._used * elapsed) / max(_SETTLE_SECONDS, elapsed)
        self._pace.is_measured |= member.packets_measured > 2
        limit = self._next_rate(self._path(member), rate, busy, elapsed)
        is_unexplained = busy > elapsed / 2 and now > self._found + 1
        if tried := self._policer.rate(member, rate, elapsed, now, may_begin=is_unexplained):
            limit = tried if limit >= rate else min(tried, limit)
        if self._policer.found:
            # A policer shows late, so the rate waits before it grows again.
            self._carried, self._found, self._calm = self._policer.found, now, -2 * _STANDING_SECONDS
        self._cut = now if limit < rate else max(self._cut, self._found)
        if limit < rate or self._pace.limit < math.inf:
            self._pace.limit = max(limit, _LOWEST_RATE)
        if limit < rate / _MOST_STEP:
            # Much of what was lost until now, we lost by our own haste.
            for each in self._audience.members.values():
                each.doubt_loss()

    def _path(self, member: Member) -> _Path:
        pace, link = self._pace, member.link
        slot = pace.slot_seconds(pace.payload_bytes)
        to_wire = slot * pace.rate / (8 * pace.payload_bytes)
        target = _TARGET_SECONDS + _TARGET_PACKETS * slot
        return _Path(self._audience.queue, target, link.delivered * to_wire, link.capacity * to_wire)

    def _next_rate(self, path: _Path, rate: float, busy: float, elapsed: float) -> float:
        pace, before = self._pace, self._drained
        if is_short := path.queue < min(2 * path.target, _LONG_QUEUE):
            self._drained, self._drained_at = rate, self._now
        # A trickle cannot have made the queue, which may then be a busy machine's.
        is_loaded = busy * rate > min(rate / 2, _TRICKLE) * elapsed
        if is_loaded and path.queue > path.target / 2 and path.delivered < _MOST_STEP * rate:
            return max(self._drain(path, rate, before), 0 if is_short else self._fair_share(path))
        if self._bits < _FIRST_BITS and not is_short and 0 < path.capacity < rate / 2:
            return path.capacity
        if self._audience.transit.hold or pace.usual_seconds > _SAFE_SHARE * pace.latency:
            # Packets that are held, or those of a rare picture, leave back to back. That measures the link,
            # and no queue would stand.
            return max(min(rate, path.capacity), min(_SAFE_SHARE * path.delivered, _MOST_STEP * rate))
        return self._probe(rate, busy)

    def _drain(self, path: _Path, rate: float, before: float) -> float:
        """The rate that brings the queue to its target. It was short at the rate `before`."""
        # A shaper's credit or jitter can suggest more than was sent, or less than the queue bears out.
        self._carried = min(max(path.delivered, rate / (1 + path.queue / _LAG_SECONDS)), max(rate, before))
        self._found, self._calm = self._now, 0.0
        share = min(max(path.delivered / (path.capacity or 1), _LEAST_SHARE), 1)
        return self._carried * max(1 + (path.target / share - path.queue) / _SETTLE_SECONDS, 1 / 2)

    def _fair_share(self, path: _Path) -> float:
        """The least to keep, in case the queue is another flow's."""
        # A busy receiver overstates the capacity, so it counts only once the queue has stood.
        has_stood = self._now > self._drained_at + _STANDING_SECONDS
        capacity = min(path.capacity, math.inf if has_stood else self._drained)
        return min(_FAIR_SHARE * capacity, _MOST_STEP * self._carried / max(self._used, 1 / 2))

    def _probe(self, rate: float, busy: float) -> float:
        """The next rate, while there is no queue."""
        seconds = min(self._pace.usual_seconds, self._pace.window_seconds)
        # A short burst may pass on a shaper's credit, so half of the time that GOPs have must be in use.
        if self._used < seconds / self._pace.usual_seconds / 2:
            is_near = self._carried < math.inf and rate < _UNPROVEN * self._carried
            return _SAFE_SHARE * self._carried if is_near else rate
        self._calm += busy
        # A step shows only once a GOP has been made for it, and reported on.
        fastest = math.log(_MOST_STEP) / (seconds + _LAG_SECONDS)
        growth = math.exp(min(_GROWTH * max(self._calm, 0) ** 2, fastest) * busy)
        return max(rate * min(growth, _MOST_STEP), self.bottleneck or 0)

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
