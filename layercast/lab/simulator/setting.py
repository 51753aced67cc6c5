"""What is simulated, and the random part of one run, which is the same for every scheduler."""

import math
import random
from dataclasses import dataclass, field
from itertools import accumulate
from operator import or_
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from layercast_common.frozen import Frozen
from layercast_common.limits import MAX_GOP_PACKETS, MAX_LAYERS, MAX_RECEIVERS
from layercast_common.loss import Erasures, LossModel

Rate = Annotated[float, Field(ge=0, le=1)]
Burst = Annotated[float, Field(ge=1, allow_inf_nan=False)]
ByLayer = Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=1, max_length=MAX_LAYERS)]
PAPER_LAYERS = (8.35, 3.11, 3.29, 3.43)
_SLOTS_AHEAD = 24
HISTORY_SLOTS = 200
"""How many earlier packets a loss estimate rests on: about two seconds of the paper's stream."""


class _Replay(NamedTuple):
    """A user's own erasures, run after run."""

    bits: str
    slots: int

    def fates(self, run: int, count: int) -> list[bool]:
        return [self.bits[(run * self.slots + slot) % len(self.bits)] == "0" for slot in range(count)]


@dataclass(frozen=True, slots=True)
class Draw:
    """One run's GOP and links."""

    run: int
    layer_ends: tuple[int, ...]
    layer_worth: list[float] | None
    believed_loss: list[float]
    links: list[Erasures | _Replay]
    shared: Erasures
    report_links: list[Erasures]
    _hearers: list[list[int]] = field(default_factory=list)

    def hearers(self, packet: int) -> list[int]:
        """The receivers that hear the packet which is sent after so many others."""
        if packet >= (known := len(self._hearers)):
            end = packet + 1 + max(_SLOTS_AHEAD, packet)
            columns = (link.fates(self.run, end)[known:end] for link in (self.shared, *self.links))
            for shared, *own in zip(*columns, strict=True):
                self._hearers.append(
                    [] if shared else [number for number, lost in enumerate(own) if not lost]
                )
        return self._hearers[packet]


class Setting(Frozen):
    """The defaults are the paper's. What concerns a receiver has one value for all, or one for each."""

    receivers: int = Field(default=15, ge=1, le=MAX_RECEIVERS)
    loss: tuple[tuple[Rate, Rate], ...] = ((0.05, 0.35),)
    """The range that a loss rate is drawn from in each run."""
    burst: Burst | tuple[Burst, ...] = 1.0
    shared_loss: Rate = 0.0
    shared_burst: Burst = 1.0
    trace: str | None = None
    erasures: str | None = None
    """These two name where `bits` came from."""
    bits: tuple[str, ...] = Field(default=(), exclude=True, repr=False)
    """Each receiver's fates, 1 for received. Empty where they are drawn."""
    layers: tuple[ByLayer, ...] = Field(default=(PAPER_LAYERS,), min_length=1)
    """Packets per layer, of one GOP or of several that the runs take in turn."""
    layer_worth: tuple[ByLayer, ...] | None = None
    """In the same way. Without it, all layers are worth the same."""
    slots: int = Field(default=25, ge=1, le=65535)
    report_every: int = Field(default=1, ge=0)
    """All receivers report together after this many slots. At 0 they never do."""
    report_delay: int = Field(default=0, ge=0)
    report_loss: Rate | tuple[Rate, ...] = 0.0
    estimate_loss: bool = False
    """Tell the scheduler the share of recent packets that each link lost, not its true rate."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.loss) not in (1, self.receivers):
            raise ValueError(f"{len(self.loss)} loss rates for {self.receivers} receivers; give one for each")
        if any(low > high for low, high in self.loss):
            raise ValueError("a range of loss rates runs from low to high, as in 0.05:0.35")
        if len({len(sizes) for sizes in self.layers}) > 1:
            raise ValueError("every GOP must have the same number of layers")
        if self.most_packets > MAX_GOP_PACKETS:
            raise ValueError(f"a GOP holds at most {MAX_GOP_PACKETS} packets; give smaller layers")
        if any(sizes[0] < 1 for sizes in self.layers):
            raise ValueError("the base layer needs at least 1 packet")
        if any(len(worth) != self.layer_count or not any(worth) for worth in self.layer_worth or ()):
            raise ValueError(f"give a worth for each of the {self.layer_count} layers, and not all 0")
        return self

    @property
    def layer_count(self) -> int:
        return len(self.layers[0])

    @property
    def most_packets(self) -> int:
        return max(sum(map(math.ceil, sizes)) for sizes in self.layers)

    def draw(self, seed: int, run: int) -> Draw:
        """Sizes are drawn first, so that adding a receiver changes nothing for the others."""
        chance = random.Random(f"{seed}/{run}").random
        sizes = [int(size) + (chance() < size % 1) for size in self.layers[run % len(self.layers)]]
        worth = self.layer_worth[run % len(self.layer_worth)] if self.layer_worth else ()
        ranges = self.loss * (self.receivers // len(self.loss))
        rates = [low + (high - low) * chance() for low, high in ranges]
        links = [self._link(seed, receiver, rate) for receiver, rate in enumerate(rates)]
        # Each index has draws of its own: receivers have those from 0, and their reports those below.
        shared = Erasures(LossModel(rate=self.shared_loss, burst=self.shared_burst), seed, MAX_RECEIVERS)
        report_links = [
            Erasures(LossModel(rate=_of(self.report_loss, receiver)), seed, -1 - receiver)
            for receiver in range(self.receivers if self.report_loss else 0)
        ]
        believed = [rate + (1 - rate) * self.shared_loss for rate in rates]
        if self.estimate_loss:
            believed = [_estimate(link, shared, run) for link in links]
        shares = [each / sum(worth) for each in worth] or None
        return Draw(run, tuple(accumulate(sizes)), shares, believed, links, shared, report_links)

    def _link(self, seed: int, receiver: int, rate: float) -> Erasures | _Replay:
        if self.erasures:
            return _Replay(self.bits[receiver], self.slots)
        trace = self.bits[receiver] if self.bits else None
        return Erasures(
            LossModel(rate=rate, burst=_of(self.burst, receiver), trace=trace or None), seed, receiver
        )


def _of(values: float | tuple[float, ...], receiver: int) -> float:
    return values[receiver] if isinstance(values, tuple) else values


def _estimate(link: Erasures | _Replay, shared: Erasures, run: int) -> float:
    """Laplace's rule over a stretch of the link before the first run."""
    own, common = (each.fates(-1 - run, HISTORY_SLOTS)[:HISTORY_SLOTS] for each in (link, shared))
    lost = sum(map(or_, own, common))
    return (lost + 1) / (HISTORY_SLOTS + 2)
