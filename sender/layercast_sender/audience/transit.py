"""How long packets take to reach the audience and be answered, where that is not always the same."""

import math
import statistics
from collections import deque
from typing import NamedTuple

_MEMORY_SECONDS, _MOST_SAMPLES = 8.0, 96
_TYPICAL_SAMPLES, _RECENT_SAMPLES, _HOLD_SECONDS = 9, 24, 60.0
_HELD_SHARE, _BEAT_SECONDS = 0.3, 2.0
"""Those who lose much cannot find the beat, but the word of a few is not enough."""
_HEARTBEAT_PAUSE = 0.85
"""A report after this long may be a heartbeat, from one that had no reason to answer the last poll."""
_RESOLUTION = 0.002
"""Reports give times in whole milliseconds."""


class DtimBeat(NamedTuple):
    """Of an access point that holds multicast until its next DTIM beacon. Times are the sender's."""

    period: float
    cutoff: float
    """A packet that is sent by this time, or by any whole number of periods from it, catches that beacon."""

    def next_cutoff(self, time: float) -> float:
        return time + (self.cutoff - time) % self.period if math.isfinite(time) else time


class Transit:
    def __init__(self) -> None:
        self.shortest = 0.0
        """The shortest round trip of the last seconds."""
        self.typical = 0.0
        """The median of the latest."""
        self.spread = 0.0
        """How much longer than the quick ones the slow ones have lately been."""
        self.slow_answer = 0.0
        """How long the slow answers to polls have lately taken."""
        self.holding: DtimBeat | None = None
        self._beat = DtimBeat(0.0, -math.inf)
        """The latest that a receiver has found."""
        self._lag = 0.0
        """From a cutoff until the answers to its packets are back."""
        self.hold = 0.0
        """How long an access point may keep a packet. A full link hides its beat, so this fades slowly."""
        self._reviewed, self._was_quiet = -math.inf, False
        self._timed = -math.inf
        """Only the first answer about a packet counts."""
        self._polls: deque[tuple[int, float]] = deque(maxlen=_MOST_SAMPLES)
        self._samples: deque[tuple[float, float, float]] = deque(maxlen=_MOST_SAMPLES)

    @property
    def doubt(self) -> float:
        """How much later than the quickest a packet comes on average, where no beat foretells it."""
        return 0.0 if self.holding else self.spread / 2

    def note_poll(self, sequence: int, now: float, *, is_quiet: bool = False) -> None:
        """It asks about the video packets before `sequence`. A quiet one may rightly go unanswered."""
        if self._was_quiet and self._polls:
            self._polls.pop()
        self._polls.append((sequence, now))
        self._was_quiet = is_quiet

    def note_trip(self, sequence: int, arrival: float, round_trip: float, pause: float) -> None:
        """Of the last packet before `sequence`, from a receiver that last reported `pause` ago."""
        sent = arrival - round_trip
        if sequence <= self._timed:
            return
        self._timed = sequence
        asked = sent
        while self._polls and self._polls[0][0] <= sequence:
            asked = min(self._polls.popleft()[1], sent)
        self._samples.append((asked if pause < _HEARTBEAT_PAUSE else sent, sent, max(arrival, sent)))

    def note_beat(self, period: float, cutoff: float) -> None:
        if period:
            self._beat = DtimBeat(period, cutoff)

    def answer_due(self, asked: float) -> float:
        if self.holding:
            return self.holding.next_cutoff(asked) + self._lag
        return asked + max(self.typical, self.slow_answer)

    def review(self, held_share: float, now: float) -> None:
        """So large a share of the receivers have found a beat."""
        samples, self.hold = self._samples, self.hold * math.exp((self._reviewed - now) / _HOLD_SECONDS)
        self._reviewed = now
        while samples and samples[0][1] < now - _MEMORY_SECONDS:
            samples.popleft()
        if not samples:
            self.spread, self.slow_answer, self.holding = 0.0, 0.0, None
            return
        trips = [arrived - sent for _, sent, arrived in samples]
        self.shortest, self.typical = min(trips), statistics.median(trips[-_TYPICAL_SAMPLES:])
        self.slow_answer = _slow([arrived - asked for asked, _, arrived in samples])
        spread = _slow(trips) - min(trips[-_RECENT_SAMPLES:])
        self.spread = spread if spread > _RESOLUTION else 0.0
        is_held = held_share >= _HELD_SHARE and now < self._beat.cutoff + _BEAT_SECONDS
        self.holding = self._beat if is_held else None
        if holding := self.holding:
            self._lag = max(_slow([arrived - holding.next_cutoff(sent) for _, sent, arrived in samples]), 0)
            self.slow_answer, self.hold = holding.period + self._lag, holding.period

    def last_in_time(self, start: float, deadline: float) -> float:
        """The last moment from `start` on at which a packet is not held beyond `deadline`."""
        if (holding := self.holding) is None:
            return deadline
        # A receiver counts from the first packet that it hears, so the first beacon is always in time.
        return min(max(holding.next_cutoff(deadline) - holding.period, holding.next_cutoff(start)), deadline)


def _slow(seconds: list[float]) -> float:
    recent = sorted(seconds[-_RECENT_SAMPLES:])
    return recent[math.ceil(0.85 * (len(recent) - 1))]
