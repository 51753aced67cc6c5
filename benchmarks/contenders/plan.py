"""What a contender is told, and what it gives back."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness.playback import Arrival, Coded

GROUP, PORT = "239.255.42.1", 5004
LATENCY = 0.5
Settings = Mapping[str, float]


class Batch(NamedTuple):
    """Coded pictures that a peer sends together, in decode order."""

    ready: float
    """When the last of them has left the encoder, in seconds from the start."""
    pictures: list[Coded]


@dataclass(frozen=True)
class Plan:
    video: Path
    """What Layercast sends."""
    batches: list[Batch]
    """What a peer sends."""
    seconds: float
    link: float
    """Bits a second, Ethernet headers included."""
    receivers: list[str]
    """Their addresses."""
    settings: Settings
    start: float = 0
    """When the first GOP is fully encoded. All hosts share the monotonic clock."""
    sender: str = ""
    """Its address."""

    @property
    def end(self) -> float:
        return self.start + self.seconds + LATENCY

    def waits(self) -> Iterator[float]:
        """The seconds that are left, until there are none."""
        while (left := self.end - time.monotonic()) > 0:
            yield left


class Sent(NamedTuple):
    start: float
    """When the first GOP was in fact ready. Deadlines count from here."""
    lag: float = 0
    """The most seconds by which a later GOP was ready behind its time."""


class Contender(NamedTuple):
    send: Callable[[Plan], Sent]
    receive: Callable[[Plan, int], list[Arrival]]
    """It is given the receiver's place in `Plan.receivers`."""

    def receiver(self, place: int) -> Callable[[Plan], list[Arrival]]:
        return lambda plan: self.receive(plan, place)
