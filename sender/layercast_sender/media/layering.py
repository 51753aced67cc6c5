"""Which layer each picture of a GOP belongs to.

One rule makes any H.264 safe without reading its slices: a picture is never in a lower layer than a
reference picture that is decoded before it. Every prefix of layers then holds all that it could refer to.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate

from layercast_common.errors import LayercastError
from layercast_common.units import round_up, spell_delay

PICTURE_TYPES = {4: "IBPP", 8: "IBBBPBPP", 16: "IBBBBBBBPBBBPBPP"}
"""In display order. With these, libx264 makes GOPs whose every layer doubles the frame rate."""
COPY_LAYERS = 4
CHAIN_LAYERS = 3
_SHORT_TYPES = {1: "I", 2: "IP"}
"""For frame rates so low that four pictures would outlast the latency."""
_LONG_DELAY, _LONGEST_WAIT = 1.0, 0.4
"""Below this delay, the wait for B pictures costs a new slide more than they save."""
_MOST_WAIT_IF_GIVEN = 0.7
"""A share of the delay."""


def wait_of(gop_size: int, fps: Fraction) -> float:
    """Seconds from the capture of a GOP's first picture until the encoder can give the GOP."""
    return float((gop_size - 1 + most_b_pictures(gop_size)) / fps)


def size_within(delay: float, fps: Fraction, given: int | None) -> int:
    """The pictures of a GOP. B pictures save bits, but only a long delay has the time to wait for them."""
    if given and (wait := wait_of(given, fps)) > delay * _MOST_WAIT_IF_GIVEN:
        works = round_up(wait / _MOST_WAIT_IF_GIVEN)
        cause = f"a GOP of {given} at {float(fps):.4g} frames a second waits {spell_delay(wait)} for them"
        raise LayercastError(f"{cause}; use --delay {works:g}s, or drop --gop")
    sizes = (size for size in (16, 8, 4) if delay >= _LONG_DELAY and wait_of(size, fps) <= _LONGEST_WAIT)
    return given or next(sizes, 1)


def picture_type(index: int, gop_size: int, chained: bool, *, sheds: bool = True) -> str:
    """Of an encoder's picture `index`, in display order. In a chain, NONE leaves B or P to the encoder.

    One that `sheds` layers in place of lowering its bitrate keeps its P pictures evenly spaced.
    """
    if not chained:
        return (PICTURE_TYPES | _SHORT_TYPES)[gop_size][index % gop_size]
    if not index:
        return "I"
    return "NONE" if index % (most_b_pictures(gop_size) + 1 if sheds else gop_size) else "P"


def most_b_pictures(gop_size: int) -> int:
    """In a row, in a chain. The encoder holds back as many pictures, and a short GOP is meant to be quick."""
    return min(max(gop_size // 2 - 1, 0), 3)


def chain_layers(pts: Sequence[int], references: Sequence[bool]) -> list[int]:
    """The next GOP needs every reference, so all are in the base. Above it, every second of the others."""
    layers, run = [0] * len(pts), 0
    for index in sorted(range(len(pts)), key=pts.__getitem__):
        run = 0 if references[index] else run + 1
        layers[index] = run and 1 + run % 2
    return layers


def layers_for(gop_size: int) -> int:
    return gop_size.bit_length()


def assign_layers(pts: Sequence[int], references: Sequence[bool], layer_count: int) -> list[int]:
    """A layer for each picture, in decode order: an even frame rate where that is safe, else runs."""
    if len(pts) == 1 << layer_count - 1:
        position = {time: index for index, time in enumerate(sorted(pts))}
        dyadic = [_dyadic_layer(position[time], layer_count) for time in pts]
        if dyadic[0] == 0 and is_safe(dyadic, references):
            return dyadic
    return _runs(references, layer_count)


def is_safe(layers: Sequence[int], references: Sequence[bool]) -> bool:
    needed = accumulate((layer * used for layer, used in zip(layers, references, strict=True)), max)
    return all(layer >= floor for layer, floor in zip(layers, needed, strict=True))


def _dyadic_layer(position: int, layer_count: int) -> int:
    return layer_count - (position & -position).bit_length() if position else 0


def _runs(references: Sequence[bool], layer_count: int) -> list[int]:
    """The IDR, then equal runs of the other references, and on top what nothing refers to."""
    top = layer_count - 1
    later = sum(references[1:])
    runs = top if all(references) else top - 1
    layers, seen = [0], 0
    for used in references[1:]:
        layers.append(min(top, 1 + seen * runs // later) if used else top)
        seen += used
    return layers


class DecodeTimes:
    """Decode timestamps that rise as evenly as the pictures do, and never pass them."""

    def __init__(self) -> None:
        self._usual_delay: int | None = None
        self._last: int | None = None

    def for_gop(self, pts: Sequence[int]) -> list[int]:
        shown = sorted(pts)
        delay = max(turn - time for turn, time in zip(shown, pts, strict=True))
        if self._usual_delay is None:
            self._usual_delay = delay
        times = []
        for turn, time in zip(shown, pts, strict=True):
            dts = turn - max(delay, self._usual_delay)
            self._last = dts if self._last is None else min(time, max(dts, self._last + 1))
            times.append(self._last)
        return times
