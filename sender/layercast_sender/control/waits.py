"""Tells the waits that the sender has caused from those that the path has anyway."""

import math

from layercast_sender.control.path import Departures, Path, Sample

STANDING_QUEUE = 0.012
"""Beyond the time of one packet."""
_UNDERESTIMATE, _JITTER_SECONDS = 1.3, 10.0
"""Packets that come this much faster than the bottleneck were held, and that is remembered so long."""
_HOLD_SECONDS = 60.0
"""A full link hides the beat of DTIM beacons, so it is remembered so long."""
_HELD_REPORT, _HELD_REPORTS, _SHARING_SECONDS = 0.1, 3.0, 30.0
_SPREAD_GAIN = 0.25
_OWN_QUEUE_SECONDS = 0.25


class Waits:
    def __init__(self, departures: Departures) -> None:
        self.hold = 0.0
        """How long the path keeps a packet that meets no queue, at most."""
        self.spread = 0.0
        """How far the median wait usually lies above the least, as under holding that a slow link blurs."""
        self.least = 0.0
        """In the last window, and since the last cut."""
        self._departures = departures
        self._beacon = self._jitter = self._reports_held = 0.0
        self._has_held = False

    @property
    def is_radio(self) -> bool:
        """A full radio channel holds up single reports, which a queue on the way out does not."""
        return self._reports_held > _HELD_REPORTS

    def queue(self, path: Path, sample: Sample) -> float:
        return sample.round_trip - path.shortest - self.hold

    def note(self, path: Path, bottleneck: float, cut_at: int) -> None:
        """Judge the path's newest sample."""
        if path.bunching(_UNDERESTIMATE * bottleneck) > STANDING_QUEUE:
            wait = path.samples[-2].round_trip - path.shortest
            # Only what has delayed a whole window can pass for a queue. The rest is one report's own wait.
            if path.samples[-2].sequence >= cut_at:
                self._jitter = max(self._jitter, min(wait, self.least))
            self._has_held |= wait > _HELD_REPORT + self._beacon
        wait = path.samples[-1].round_trip - path.shortest
        # The sender may have sent too little to cause the wait. Slides often do, beside a download.
        own = self._departures.bits_before(path.samples[-1].sequence, wait + _OWN_QUEUE_SECONDS)
        if own < wait * bottleneck / 2:
            self._jitter = max(self._jitter, wait)

    def note_spread(self, spread: float) -> None:
        self.spread += _SPREAD_GAIN * (spread - self.spread)

    def review(self, seconds: float, beacon: float) -> bool:
        """End a window. `beacon` is the wait for DTIM beacons, and the result is whether it is news."""
        self._jitter *= math.exp(-seconds / _JITTER_SECONDS)
        # A stall of this machine holds up every report at once, so a window counts only once.
        self._reports_held = self._reports_held * math.exp(-seconds / _SHARING_SECONDS) + self._has_held
        self._has_held = False
        # On a radio channel a spread is the first sign that it fills.
        self.spread *= not self.is_radio
        self._beacon *= math.exp(-seconds / _HOLD_SECONDS)
        if is_news := beacon > 1.5 * self._beacon:
            self._reports_held = 0.0
        self._beacon = max(self._beacon, beacon)
        self.hold = max(self._beacon, self._jitter, self.spread)
        return is_news
