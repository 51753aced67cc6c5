"""Holds what is sent to a rate."""

import math

BURST_SECONDS = 0.01
"""A late wake-up may catch up this much."""


class Pacer:
    """Whatever is sent is paid for afterwards, by a wait."""

    def __init__(self) -> None:
        self.free_at = -math.inf

    def spend(self, size: int, rate: float, now: float) -> None:
        self.free_at = max(self.free_at, now - BURST_SECONDS) + size * 8 / rate
