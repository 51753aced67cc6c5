"""A loss rate that is steady on a steady link and still follows a change within two seconds."""

import math

_SLOW_SECONDS = 2.0
_FAST_SECONDS = 0.5
# A rise takes more proof than a fall, so that one burst does not pass for a change.
_RISE_DEVIATIONS, _FALL_DEVIATIONS = 4.5, 2.5
_PRIOR_PACKETS = 4.0


class LossEstimate:
    """Two fading averages. When the fast one strays more than chance explains, the slow one jumps to it."""

    burstiness = 1.0
    """It takes losses to be independent."""

    def __init__(self, prior: float) -> None:
        self._slow_lost = prior * _PRIOR_PACKETS
        self._slow_sent = _PRIOR_PACKETS
        self._fast_lost = self._fast_sent = 0.0
        self._updated = -math.inf
        self.rate = prior

    @property
    def evidence(self) -> float:
        """How many packets the rate rests on."""
        return self._slow_sent

    def update(self, sent: int, lost: int, now: float) -> None:
        if sent <= 0:
            return
        elapsed = max(now - self._updated, 0.0) if self._fast_sent else 0.0
        self._updated = now
        slow, fast = math.exp(-elapsed / _SLOW_SECONDS), math.exp(-elapsed / _FAST_SECONDS)
        self._slow_lost = self._slow_lost * slow + lost
        self._slow_sent = self._slow_sent * slow + sent
        self._fast_lost = self._fast_lost * fast + lost
        self._fast_sent = self._fast_sent * fast + sent
        steady, recent = self._slow_lost / self._slow_sent, self._fast_lost / self._fast_sent
        # A fading average has half the variance of a plain one of the same weight.
        deviation = math.sqrt(max(steady * (1 - steady), 0.01) / (2 * self._fast_sent))
        if not -_FALL_DEVIATIONS * deviation <= recent - steady <= _RISE_DEVIATIONS * deviation:
            self._slow_lost, self._slow_sent = self._fast_lost, self._fast_sent
        self.rate = min(max(self._slow_lost / self._slow_sent, 0.0), 1.0)
