"""A GOP as the protocol sees it: layers of opaque bytes. And what a sender may ask of their encoder."""

from dataclasses import dataclass
from typing import Literal

PictureKind = Literal["full", "small", "none"]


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
    """None for a closed GOP with nothing below its base, which every release reads."""

    @property
    def is_key(self) -> bool:
        return self.link is None or self.link.is_key

    def pictures_in(self, layers: int) -> int:
        """How many a receiver of that many layers shows. The full picture replaces the small one."""
        base = self.link.base if self.link else 0
        return sum(self.pictures[base if layers > base else 0 : layers])

    def picture_in(self, layers: int) -> PictureKind:
        """Which picture a receiver of that many layers has. Below the base there may be only sound."""
        if layers > (self.link.base if self.link else 0):
            return "full"
        return "small" if self.pictures_in(layers) else "none"


@dataclass(frozen=True, slots=True)
class EncoderTarget:
    """What the sender wants of the next GOPs. Each replaces the last."""

    bitrate: float | None = None
    """Bits a second for pictures and sound together. None leaves it to the encoder."""
    chained: bool = False
    small_bytes: int = 0
    """The size of a layer for the sound and a small picture. 0 for no small picture."""
    keys: int = 0
    """Counts the key pictures that have been asked for."""
