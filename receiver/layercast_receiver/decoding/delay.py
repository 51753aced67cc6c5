"""How long a frame takes from the sender's encoder to its release here, with no shared clock.

A GOP's first frame waits for the rest of its GOP. The GOP is then given a fixed time to its deadline, which
shows as the most time that a packet ever has left. The encoder's own time and the path's are not seen.
"""

_GAIN = 0.2
_FADE = 0.97
"""A new slide is given more time than other GOPs."""


class Delay:
    def __init__(self) -> None:
        self.seconds: float | None = None
        self.window = 0.0
        """The time that a GOP is given."""
        self._gop_seconds = 0.0
        self._last: tuple[int, float] | None = None

    def note_packet(self, time_left: float) -> None:
        self.window = max(self.window, time_left)

    def note_release(self, gop: int, deadline: float, now: float) -> None:
        last, self._last = self._last, (gop, deadline)
        window, self.window = self.window, _FADE * self.window
        if last is None or gop <= last[0]:
            return
        # A pause of the source is not a long GOP.
        spacing = min(max(deadline - last[1], 0.0) / (gop - last[0]), 2 * self._gop_seconds or window)
        self._gop_seconds += (spacing - self._gop_seconds) * (_GAIN if self._gop_seconds else 1)
        delay = self._gop_seconds + max(now - deadline + window, 0.0)
        self.seconds = delay if self.seconds is None else self.seconds + _GAIN * (delay - self.seconds)
