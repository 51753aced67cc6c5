"""Injected loss. The fate of a video packet depends only on the seed, the receiver and the packet's place."""

import hashlib
import math
import struct
from typing import Self

from pydantic import Field, model_validator

from layercast_common.frozen import Frozen
from layercast_common.recent import Recent

TRACE_STEP = 31
"""How much further into a trace each GOP begins."""
_BLOCK_SLOTS = 64
_DRAWS = struct.Struct(f"<{_BLOCK_SLOTS}I")
_CACHED_GOPS = 64
_CONTROL_RUN = 4096


class LossModel(Frozen):
    """Independent losses by default, Gilbert-Elliott with `burst`, or a replayed `trace`."""

    rate: float = Field(default=0.0, ge=0, le=1)
    burst: float = Field(default=1.0, ge=1)
    """Mean length of a run of losses. The value 1 stands for independent losses, whose runs are longer."""
    trace: str | None = Field(default=None, pattern="^[01]+$")
    """One character a packet, 1 for received. It replaces `rate` and `burst`."""
    offset: int = Field(default=0, ge=0)
    """Where in the trace the replay begins."""
    in_order: bool = False
    """Packets meet the losses in the order that they are sent, and not by GOP and slot."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        """At least one packet arrives between two bursts. A link that is down has no bursts."""
        shortest = round(self.rate / (1 - self.rate), 9) if self.rate < 1 and not self.trace else 1
        if 1 < self.burst < shortest:
            raise ValueError(
                f"a loss of {100 * self.rate:g}% cannot come in bursts of {self.burst:g}; give a burst of at "
                f"least {math.ceil(100 * shortest) / 100:g}, or a lower loss"
            )
        return self

    @property
    def mean_rate(self) -> float:
        return self.trace.count("0") / len(self.trace) if self.trace else self.rate


def spaced(low: float, high: float, count: int) -> list[float]:
    """Loss rates evenly from `low` to `high`. A lone receiver gets the middle."""
    shares = [step / (count - 1) for step in range(count)] if count > 1 else [0.5]
    return [round(low + (high - low) * share, 12) for share in shares]


class Erasures:
    """One receiver's losses. Raising the rate of independent losses only adds to them."""

    def __init__(self, model: LossModel, seed: int, receiver: int) -> None:
        self.model = model
        self._identity = f"{seed}/{receiver}"
        self._patterns: Recent[int, list[bool]] = Recent(_CACHED_GOPS)
        self._blocks: Recent[int, list[bool]] = Recent(_CACHED_GOPS)
        self._control_count = 0
        self._lossless = model.mean_rate == 0

    def erased(self, gop: int, slot: int) -> bool:
        return not self._lossless and self.fates(gop, slot + 1)[slot]

    def fates(self, gop: int, count: int) -> list[bool]:
        """Whether each of a GOP's slots is erased, for at least the first `count`."""
        pattern = self._patterns.get(gop)
        if pattern is None:
            pattern = self._patterns[gop] = []
        while len(pattern) < count:
            self._extend(gop, pattern)
        return pattern

    def erased_in_order(self, sequence: int) -> bool:
        """The fate of the video packet that is sent after `sequence` others. A burst runs on across GOPs."""
        if trace := self.model.trace:
            return trace[(self.model.offset + sequence) % len(trace)] == "0"
        number, position = divmod(sequence, _BLOCK_SLOTS)
        if number not in self._blocks:
            before = self._blocks.get(number - 1)
            self._blocks[number] = self._draw(f"in order/{number}", before[-1] if before else None)
        return self._blocks[number][position]

    def control_erased(self) -> bool:
        """The fate of the next datagram that is not video, drawn apart so that it shifts no slot."""
        run, position = divmod(self._control_count, _CONTROL_RUN)
        self._control_count += 1
        return self.erased(-1 - run, position)

    def _extend(self, gop: int, pattern: list[bool]) -> None:
        if trace := self.model.trace:
            # Every receiver starts a GOP at the same place, so that the links of one broadcast stay aligned.
            start = self.model.offset + gop * TRACE_STEP + len(pattern)
            pattern.extend(trace[(start + step) % len(trace)] == "0" for step in range(_BLOCK_SLOTS))
        else:
            pattern.extend(self._draw(f"{gop}/{len(pattern)}", pattern[-1] if pattern else None))

    def _draw(self, place: str, lost: bool | None) -> list[bool]:
        """A block of fates. `lost` is the one before it, if there is one."""
        key = f"{self._identity}/{place}".encode()
        draws = _DRAWS.unpack(hashlib.shake_128(key).digest(_DRAWS.size))
        rate = self.model.rate
        if self.model.burst == 1 or rate == 1:
            limit = rate * 2**32
            return [draw < limit for draw in draws]
        recover = 1 / self.model.burst
        fail = recover * rate / (1 - rate)
        block = []
        for draw in draws:
            chance = rate if lost is None else 1 - recover if lost else fail
            block.append(lost := draw < chance * 2**32)
        return block
