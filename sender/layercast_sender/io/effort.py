"""How much effort the encoder can afford here. A late picture costs far more than a quicker preset."""

_MOST_HASTE = 2
_AFFORDABLE, _IDLE = 0.9, 0.3
"""Shares of real time. The next slower preset takes nearly twice as long."""
_MOST_DEBT, _MOST_DEBT_A_GOP = 0.5, 0.15
"""Seconds beyond that share. A change takes a key picture, so neither a stall nor a new slide is cause."""
_IDLE_SECONDS = 30.0


class Effort:
    def __init__(self) -> None:
        self._haste, self._debt, self._idle = 0, 0.0, 0.0

    def haste(self, busy: float, seconds: float) -> int:
        """How many presets quicker to go, now that a GOP of `seconds` has taken `busy` to make."""
        self._debt = max(self._debt + min(busy - _AFFORDABLE * seconds, _MOST_DEBT_A_GOP), 0)
        self._idle = self._idle + seconds if busy < _IDLE * seconds else 0.0
        if self._debt > _MOST_DEBT:
            self._haste, self._debt = min(self._haste + 1, _MOST_HASTE), 0.0
        elif self._idle > _IDLE_SECONDS:
            self._haste, self._idle = max(self._haste - 1, 0), 0.0
        return self._haste
