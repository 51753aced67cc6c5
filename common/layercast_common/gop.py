"""A GOP as the protocol sees it: layers of opaque bytes. And what a sender may ask of their encoder."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Literal

PictureKind = Literal["full", "small", "none"]

_QUALITY_EXPONENT = 1 / 2
"""The same pictures in a share of the bytes have that share of the quality, to this power.

An eighth of the bytes then ranks between a quarter and a half of the full pictures.
"""
_SOUND_PICTURES = 0.5
"""What a layer of sound alone is worth."""
LARGEST_GOP = 1.3
"""Times the size asked for, of a GOP of several pictures."""
_PICTURE_FILL = 0.9
"""Of the size asked for, what a single picture usually takes."""
_REPAY_SECONDS, _REPAY_GOPS = 0.08, 1.4
_LEAST_SHARE = 0.4
"""Of the steady bitrate, however far behind the link is. Less would starve a picture into a wrong one."""


@dataclass(frozen=True, slots=True)
class Link:
    """A GOP's place in a chain, where each base layer builds on the one before."""

    is_key: bool
    """It starts a chain, and needs no earlier GOP."""
    base: int = 0
    """Which layer is the base. Below it lie the sound and the small picture, which always stand alone."""
    intra_refresh: bool = False
    """The chain heals by itself, so a receiver without the earlier GOPs can use this one to catch up."""


@dataclass(frozen=True, slots=True)
class LayeredGop:
    """Any prefix of `layers` plays; a layer above a missing one does not."""

    layers: tuple[bytes, ...]
    pictures: tuple[int, ...]
    """How many pictures each layer adds. A layer may add none, or be empty."""
    duration: float
    """Seconds of video."""
    link: Link | None = None
    """None for a closed GOP with nothing below its base."""
    early: float = 0.0
    """It was cut short, and so is ready this many seconds sooner after its first picture than others are."""
    is_still: bool = False
    """It shows a slide, or sharpens one."""
    is_cut: bool = False
    """It shows something new, so the picture before is no stand-in for it."""
    buffered_for: float = 0.0
    """The target bitrate at which its encoder sized a buffer that lasts for the whole chain, or else 0."""
    age: float = 0.0
    """Seconds since its first picture was captured, or would have been if the video were live."""

    @property
    def is_key(self) -> bool:
        return self.link is None or self.link.is_key

    @property
    def is_buffered(self) -> bool:
        """Its encoder evens out the sizes of several pictures, in place of sizing each."""
        return bool(self.early) or self.pictures_in(len(self.layers)) > 1

    @property
    def worth(self) -> tuple[float, ...] | None:
        """Each layer's share of the quality that the whole GOP gives. None if all are empty.

        The plainest pictures that it has, small ones or the base of SVC, give a share that follows from their
        bytes, and the layers that improve on them give the rest. Temporal layers divide theirs by pictures.
        """
        base, sizes = self.link.base if self.link else 0, [len(layer) for layer in self.layers]
        below, pictures = sum(self.pictures[:base]), self.pictures[base:]
        if not any(pictures):
            return _shares(sizes) if any(sizes) else None
        worth = _worth_of_full(sizes[base:], pictures)
        if not base:
            return worth
        small = _quality(sum(sizes[:base]), sum(sizes)) if below else _SOUND_PICTURES / (sum(pictures) + 1)
        return (*[small / base] * base, *((1 - small) * one for one in worth))

    def pictures_in(self, layers: int) -> int:
        """How many a receiver of that many layers shows. The full picture replaces the small one."""
        base = self.link.base if self.link else 0
        return sum(self.pictures[base if layers > base else 0 : layers])

    def picture_in(self, layers: int) -> PictureKind:
        """Which picture a receiver of that many layers has. Below the base there may be only sound."""
        if layers > (self.link.base if self.link else 0):
            return "full"
        return "small" if self.pictures_in(layers) else "none"


def _worth_of_full(sizes: Sequence[int], pictures: Sequence[int]) -> tuple[float, ...]:
    """Layers above the last that adds a picture add resolution or fidelity."""
    temporal = 1 + max(layer for layer, added in enumerate(pictures) if added)
    qualities = [_quality(size, sum(sizes)) for size in accumulate(sizes)][temporal - 1 :]
    gains = (higher - lower for lower, higher in pairwise(qualities))
    return (*(qualities[0] * share for share in _shares(pictures[:temporal])), *gains)


def _quality(size: int, whole: int) -> float:
    return float((size / whole) ** _QUALITY_EXPONENT) if whole else 1.0


def _shares(amounts: Sequence[int]) -> tuple[float, ...]:
    return tuple(amount / sum(amounts) for amount in amounts)


def repay_seconds(gop_seconds: float) -> float:
    """The time over which an encoder works off what is owed."""
    return max(_REPAY_SECONDS, _REPAY_GOPS * gop_seconds)


@dataclass(frozen=True, slots=True)
class EncoderTarget:
    """What the sender wants of the next GOPs. Each replaces the last."""

    bitrate: float | None = None
    """Bits a second for pictures and sound together, in the long run. None leaves it to the encoder."""
    chained: bool = False
    small_bytes: int = 0
    """The size of a layer for the sound and a small picture. 0 for no small picture."""
    keys: int = 0
    """Counts the key pictures that have been asked for."""
    room: float | None = None
    """The bits that can still reach the receivers by the next GOP's deadline. None while nobody reports."""
    owed: float = 0.0
    """The bits that earlier GOPs will still need when it comes."""

    def bitrate_for(self, seconds: float, pictures: int) -> float | None:
        """For the next GOP. It works off what is owed gently, as pictures of even size look best."""
        if self.bitrate is None or self.room is None:
            return self.bitrate
        bitrate = self.bitrate / (_PICTURE_FILL if pictures == 1 else 1)
        gentle = bitrate - self.owed / repay_seconds(seconds)
        return min(max(gentle, _LEAST_SHARE * bitrate), self.room / seconds if pictures == 1 else bitrate)
