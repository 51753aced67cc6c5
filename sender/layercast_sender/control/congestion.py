"""Finds the bottleneck, and holds the rate just under it.

Loss alone proves nothing here, since receivers lose packets to noise. Two signs do:

- **A standing queue.** No round trip of a whole window, and of several packets, comes near the shortest seen.
- **Loss at every receiver**, above its usual. A short queue overflows before it shows as delay.

Either cuts the rate to what the path has been seen to carry. Delay that comes and goes
faster than a queue could is allowed for. A cut that does not help is taken back, and its sign is then held to
be the path's own: noise, or the queue of another flow. After a cut the rate stays near the bottleneck for
some seconds, then probes ever faster.
"""

import math
import statistics

from layercast_common.limits import PAYLOAD_BYTES
from layercast_sender.audience.member import Member
from layercast_sender.control.path import Departures, Loss, Path, Sample
from layercast_sender.control.waits import STANDING_QUEUE, Waits
from layercast_sender.transmit.pace import Pace

_DRAIN_SECONDS, _LEAST_DRAINING, _MOST_DRAINING = 0.6, 0.5, 0.92
_CRUISING, _PROBING = 0.97, 0.0004
"""The share of the bottleneck once its queue is empty, and how its logarithm grows with seconds**4."""
_CRUISING_ON_RADIO = 0.75
"""The others on the channel need some of it too."""
_FASTEST_GROWTH = 0.25
"""A second. The encoder follows late, so a faster probe would learn of the queue too late."""
_SECONDS_TO_FASTEST = (_FASTEST_GROWTH / 4 / _PROBING) ** (1 / 3)
_STARVED_PATIENCE, _STARVED_GROWTH = 1.0, 0.6
"""While the rate gives nobody the video, caution protects little, and the cut may have been only a fade."""
_FUTILE_CUTS, _HELPED = 5, 1.35
"""A cut has helped if so many times the share of packets then arrives."""
_SECOND_OPINION_SECONDS = 0.25
_DOUBT_SECONDS, _LEAST_TIMED = 2.0, 3
"""After a surprise, more packets are timed for so long. A queue must show in this many."""
_DEEP_QUEUE = 0.05
"""A single report that shows so much is cause to time more."""
_SAME_BOTTLENECK = 0.7
_STALE_SECONDS = 1.5
_MOST_UNTOLD_SECONDS = 0.55
"""A room that needs nothing is quiet. So much of its silence counts for a probe, once a report is clear."""
_LOWEST_RATE = 48e3
_BUSY_SHARE = 0.6
_OUT_OF_REACH = 4.0
"""A limit this many times what the sender wants has gone."""


class Congestion:
    def __init__(self) -> None:
        self.limit = math.inf
        """Bits a second."""
        self.bottleneck: float | None = None
        self.departures = Departures()
        self._waits = Waits(self.departures)
        self._paths: dict[Member, Path] = {}
        self.doubt = 0.0
        """For how long it wants more reports than repair needs."""
        self._window: dict[Path, list[Sample]] = {}
        """Of packets sent since the last cut."""
        self._cut_at = self._queued_windows = self._cuts = 0
        self._queue = self._busy_seconds = self._untold = self._heard_at_cut = 0.0
        self._before_cuts: tuple[float, float | None] = (math.inf, None)
        self._first_found = math.inf
        self._loss_at_cut: float | None = None

    @property
    def hold(self) -> float:
        return self._waits.hold

    def note(self, member: Member, sample: Sample) -> None:
        if (path := self._paths.get(member)) is None:
            path = self._paths[member] = Path(self.departures)
        path.add(sample)
        path.burstiness = member.burstiness
        if self.bottleneck:
            self._waits.note(path, self.bottleneck, self._cut_at)
            if self._waits.queue(path, sample) > _DEEP_QUEUE + _least_queue(self.limit):
                self.doubt = max(self.doubt, 2 * _SECOND_OPINION_SECONDS)
        if sample.sequence >= self._cut_at:
            self._window.setdefault(path, []).append(sample)

    def forget(self, member: Member) -> None:
        self._paths.pop(member, None)

    def review(self, pace: Pace, used: float, seconds: float, *, is_starved: bool = False) -> None:
        """End a window of `seconds`, in which the sender sent, or had video for, the rate `used`."""
        self.doubt -= seconds
        if self._waits.review(seconds, pace.hold_seconds):
            # Until holding is recognised, it passes for a queue.
            self._before_cuts = math.inf, None
            self._undo()
        if pace.config.rate is None and pace.config.shares_slots:
            is_busy = used > _BUSY_SHARE * self.limit
            if self._lacks_proof(pace.rate):
                self.doubt = max(self.doubt, seconds)
                return
            is_clear = self._window and not (self._follow_queue(pace.rate, is_busy) or self._follow_loss())
            self._untold = min(self._untold + seconds * (is_busy or is_starved), _MOST_UNTOLD_SECONDS)
            # A starved stream may send nothing that a report could tell of.
            if is_clear or (is_starved and not self._window):
                self._probe(self._untold, pace.wanted_rate, is_starved)
            if self._window or is_starved:
                self._untold = 0.0
        self._window, pace.limit = {}, self.limit

    def _queues(self) -> list[float]:
        return [self._waits.queue(path, each) for path, samples in self._window.items() for each in samples]

    def _lacks_proof(self, rate: float) -> bool:
        """Whether the window shows a queue, but in so few packets that they may only have been held."""
        timed = {sample.sequence for samples in self._window.values() for sample in samples}
        is_second = self._queued_windows and not self._cuts
        return 0 < len(timed) < _LEAST_TIMED and not is_second and min(self._queues()) >= _least_queue(rate)

    def _follow_queue(self, rate: float, is_busy: bool) -> bool:
        waits = self._queues()
        # Above a known bottleneck, bursts queue well before the link is full.
        is_probing = is_busy and self.limit > (self.bottleneck or math.inf)
        least, median = min(waits), statistics.median_low(waits)
        before, queue = self._queue, max(least, median - self._waits.spread) if is_probing else least
        self._queue, self._waits.least = queue, queue + self.hold
        if queue < _least_queue(rate):
            if not is_probing and len(waits) >= _LEAST_TIMED:
                self._waits.note_spread(median - least)
            self._queued_windows = self._cuts = 0
            return False
        self._queued_windows += 1
        # One window may be a stall of either machine.
        is_proven = self._queued_windows > 1 or is_busy or _all_overflow(self._losses())
        if not is_proven or (self._cuts and queue < 0.9 * before):
            return True
        if self._cuts >= _FUTILE_CUTS:
            for path in self._paths.values():
                path.shortest += queue
            # Another flow's queue is still a bottleneck, so the rate returns to what was found there.
            self._before_cuts = self._first_found, self._first_found
            self._undo()
        else:
            self._cut(queue, is_first=not self._cuts and self._loss_at_cut is None)
            self._cuts += 1
        return True

    def _losses(self) -> dict[Path, Loss]:
        """Empty unless most receivers have told of theirs."""
        # A receiver that has gone quiet has lost nothing since, so its last word still counts.
        newest = max(path.samples[-1].arrival for path in self._window)
        live = [path for path in self._paths.values() if path.samples[-1].arrival > newest - _STALE_SECONDS]
        losses = {path: loss for path in live if (loss := path.loss(self._cut_at))}
        return losses if 2 * len(losses) > len(live) else {}

    def _follow_loss(self) -> bool:
        if not (losses := self._losses()):
            return self._loss_at_cut is not None
        excess, before = min(path.excess(loss) for path, loss in losses.items()), self._loss_at_cut
        self._loss_at_cut, heard = None, 1 - statistics.fmean(loss.share for loss in losses.values())
        persists = before is not None and excess > 0.6 * before and _all_overflow(losses)
        # After a deep cut the mean tells more, since one of several paths is often lucky.
        was_deep = before is not None and 1 - before < 1 / _HELPED**2
        if (persists or was_deep) and heard < _HELPED * self._heard_at_cut:
            for path, loss in losses.items():
                path.note_noise(loss, is_proven=True)
            self._undo()
        elif self.bottleneck and not persists and any(path.noise is None for path in losses):
            # The cut was to what had come through, so what is still lost is noise.
            for path, loss in losses.items():
                path.note_noise(loss)
        elif 0 < excess < 1 and _all_overflow(losses):
            # One report may be a receiver's first after an outage of its own.
            if self.bottleneck and not persists and sum(map(len, self._window.values())) < 2:
                self.doubt = max(self.doubt, _SECOND_OPINION_SECONDS)
                return True
            self._cut(max(self._queue, 0), is_first=not persists, excess=excess)
            self._loss_at_cut, self._heard_at_cut = excess, heard
            # Bad luck looks the same, so the rate climbs again at once unless it has been here before.
            if not _SAME_BOTTLENECK < self.limit / (self._before_cuts[1] or math.inf) < 1 / _SAME_BOTTLENECK:
                self._busy_seconds = _SECONDS_TO_FASTEST
        else:
            # Loss that grows with a probe must not pass for noise.
            if self.limit <= (self.bottleneck or math.inf):
                for path in losses.keys() & self._window:
                    path.note_noise(losses[path])
            return False
        return True

    def _cut(self, queue: float, *, is_first: bool, excess: float = 0.0) -> None:
        """`excess` is given where loss is the sign."""
        arriving = {path: each for path in self._window if (each := path.arriving(self.hold))}
        carried = max(path.carried(self.hold) for path in self._window)
        # Packets that noise took have crossed the bottleneck too. Those that its queue dropped have not.
        dropping = [path.overflows(loss, among=len(arriving)) for path, (_, loss) in arriving.items()]
        knows_noise = all(path.noise is not None for path in arriving)
        if excess or (any(dropping) and (statistics.median_high if knows_noise else min)(dropping)):
            crossed = [rate * (1 - path.excess(loss)) for path, (rate, loss) in arriving.items()]
            found = (statistics.median if knows_noise else max)(crossed or [carried * (1 - excess)])
            for member in self._paths:
                member.forget_losses(self.departures.next)
        else:
            found = max(carried, statistics.median([rate for rate, _ in arriving.values()] or [0]))
        if found < _SAME_BOTTLENECK * (self.bottleneck or math.inf):
            self.doubt = _DOUBT_SECONDS
        if is_first:
            self._before_cuts, self._first_found = (self.limit, self.bottleneck), max(found, _LOWEST_RATE)
        draining = min(max(1 - queue / _DRAIN_SECONDS, _LEAST_DRAINING), _MOST_DRAINING)
        draining, self._waits.least = min(draining, self._cruising), 0.0
        self.bottleneck = max(min(found, max(self.limit, self.bottleneck or 0)), _LOWEST_RATE)
        self.limit, self._busy_seconds, self._cut_at = draining * self.bottleneck, 0.0, self.departures.next

    @property
    def _cruising(self) -> float:
        return _CRUISING_ON_RADIO if self._waits.is_radio else _CRUISING

    def _undo(self) -> None:
        self.limit, self.bottleneck = self._before_cuts
        self._cuts, self._busy_seconds, self._loss_at_cut = 0, 0.0, None

    def _probe(self, seconds: float, wanted: float, is_starved: bool) -> None:
        if self.bottleneck is not None:
            self._busy_seconds += seconds
            cruising = self._cruising * self.bottleneck
            growth = min(4 * _PROBING * self._busy_seconds**3, _FASTEST_GROWTH)
            if is_starved and self._busy_seconds >= _STARVED_PATIENCE:
                growth = _STARVED_GROWTH
            self.limit = max(self.limit, cruising) * math.exp(growth * seconds)
            if self.limit > _OUT_OF_REACH * wanted and self._busy_seconds:
                self.limit, self.bottleneck = math.inf, None


def _least_queue(rate: float) -> float:
    return STANDING_QUEUE + 8 * PAYLOAD_BYTES / rate


def _all_overflow(losses: dict[Path, Loss]) -> bool:
    """The best path proves it alone, since it has the least noise, or all do together."""
    if (best := min(losses, key=lambda path: losses[path].share, default=None)) is None:
        return False
    return best.overflows(losses[best]) or all(
        path.overflows(loss, among=len(losses)) for path, loss in losses.items()
    )
