"""How much effort the encoder can afford here. A late picture costs far more than a quicker preset."""

import statistics
from collections import deque

_MOST_HASTE = 2
_TOO_BUSY, _IDLE = 0.8, 0.3
"""Shares of real time. The next slower preset takes nearly twice as long."""
_GOPS_TO_JUDGE, _IDLE_SECONDS = 5, 30.0


class Effort:
    def __init__(self) -> None:
        self._haste, self._idle = 0, 0.0
        self._shares: deque[float] = deque(maxlen=_GOPS_TO_JUDGE)

    def haste(self, busy: float, seconds: float) -> int:
        """How many presets quicker to go, now that a GOP of `seconds` has taken `busy` to make."""
        self._shares.append(busy / max(seconds, 1e-3))
        # The median passes over a key picture, a new slide or a stall.
        share = statistics.median(self._shares)
        self._idle = self._idle + seconds if share < _IDLE else 0.0
        if len(self._shares) == _GOPS_TO_JUDGE and share > _TOO_BUSY and self._haste < _MOST_HASTE:
            self._change(1)
        elif self._idle > _IDLE_SECONDS and self._haste:
            self._change(-1)
        return self._haste

    def _change(self, step: int) -> None:
        self._haste, self._idle = self._haste + step, 0.0
        self._shares.clear()
