"""A GOP as the video code sees it: coded pictures whose NAL units each belong to a layer, and sound."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple, Self

from layercast_common.gop import Link
from layercast_common.media import nal

CLOCK = 90_000
"""Every timestamp and duration counts ticks of this clock, except those of `Sound`."""
TIME_BASE = Fraction(1, CLOCK)
SAMPLE_RATE = 48_000
UNKNOWN = 0
"""In place of a picture's checksum."""


class Unit(NamedTuple):
    layer: int
    data: bytes
    """One NAL unit, without a start code or a length."""


@dataclass(frozen=True, slots=True)
class Frame:
    """One access unit. Only in SVC do its units lie in more than one layer."""

    pts: int
    dts: int
    units: tuple[Unit, ...]

    @property
    def layer(self) -> int:
        """The first layer that shows this picture."""
        return min(unit.layer for unit in self.units)


class SoundCodec(NamedTuple):
    """Always in stereo, at SAMPLE_RATE."""

    name: str
    samples: int
    """In a packet."""
    config: bytes
    """What a decoder is given first: AAC's AudioSpecificConfig, or OpusHead."""
    silence: bytes
    mime: str


AAC = SoundCodec("aac", 1024, bytes.fromhex("1190"), bytes.fromhex("211004608c1c"), "mp4a.40.2")
OPUS = SoundCodec("opus", 480, b"OpusHead" + bytes.fromhex("0102000080bb0000000000"), b"\xf4\xff\xfe", "opus")


@dataclass(frozen=True, slots=True)
class Sound:
    """Consecutive packets, of which the first begins at sample `start`."""

    start: int = 0
    packets: tuple[bytes, ...] = ()
    codec: SoundCodec = AAC


@dataclass(frozen=True, slots=True)
class Orientation:
    """How to stand a coded picture upright: transpose it first, then flip it."""

    transpose: bool = False
    flip_horizontal: bool = False
    flip_vertical: bool = False


@dataclass(frozen=True, slots=True)
class Gop:
    """Any prefix of its layers decodes: by itself if it is a key GOP, or else after the base before it."""

    frames: tuple[Frame, ...]
    """In decode order. Empty only where sound goes on without pictures."""
    layer_count: int
    """How many layers it was cut into, even if only a prefix is here."""
    start: int
    duration: int
    width: int
    height: int
    frame_rate: Fraction
    """Of the full stream, and nominal: the timestamps decide."""
    parameter_sets: tuple[bytes, ...] = ()
    """The SPS and PPS in force that the first frame does not carry itself."""
    sound: Sound | None = None
    """None for a stream without a sound track."""
    orientation: Orientation = Orientation()
    link: Link | None = None
    small: "Gop | None" = None
    """The same pictures, smaller and closed, for the layer below the base."""
    checksums: tuple[int, int] | None = None
    """In a copied chain: of the reference picture that it builds on, and of the one that it leaves."""
    early: float = field(default=0.0, compare=False)
    is_still: bool = field(default=False, compare=False)
    is_cut: bool = field(default=False, compare=False)
    buffered_for: float = field(default=0.0, compare=False)
    """All four at a sender, as in `LayeredGop`."""
    stream: int = field(default=0, compare=False)
    """At a receiver, how many streams came before the one that it belongs to."""

    @property
    def is_key(self) -> bool:
        return self.link is None or self.link.is_key

    @property
    def is_full_picture(self) -> bool:
        """False where only the layer below the base is here: the small picture, or sound alone."""
        return self.link is None or not self.link.base or any(frame.layer for frame in self.frames)

    @property
    def can_be_built_on(self) -> bool:
        return not self.is_key or self.is_full_picture

    @property
    def end(self) -> int:
        return self.start + self.duration

    @property
    def seconds(self) -> float:
        return self.duration / CLOCK

    @property
    def video_bytes(self) -> int:
        """As stored in an MP4 file, with four bytes of length for each unit."""
        return sum(4 + len(unit.data) for frame in self.frames for unit in frame.units)

    @property
    def all_parameter_sets(self) -> tuple[bytes, ...]:
        first = self.access_unit(0) if self.frames else self.parameter_sets
        return tuple(unit for unit in first if nal.kind(unit) in nal.PARAMETER_SETS)

    def access_unit(self, index: int) -> list[bytes]:
        """A frame's NAL units. The first frame gets the parameter sets that it lacks."""
        units = [unit.data for unit in self.frames[index].units]
        return units if index else nal.with_parameter_sets(units, self.parameter_sets)

    def prefix(self, layers: int) -> Self:
        """What a receiver of the first `layers` layers, at least one, has."""
        if self.link and layers <= self.link.base:
            shown = self.small or replace(self, frames=(), parameter_sets=self.all_parameter_sets)
            link = Link(True, self.link.base)
            return replace(
                self,
                frames=shown.frames,
                width=shown.width,
                height=shown.height,
                parameter_sets=shown.parameter_sets,
                link=link,
                small=None,
            )
        kept = (
            replace(frame, units=tuple(unit for unit in frame.units if unit.layer < layers))
            for frame in self.frames
        )
        return replace(self, frames=tuple(frame for frame in kept if frame.units))

    def relayered(self, move: Callable[[int], int], layer_count: int) -> Self:
        """With each unit in the layer that `move` gives for its own."""
        frames = tuple(
            replace(frame, units=tuple(Unit(move(layer), data) for layer, data in frame.units))
            for frame in self.frames
        )
        return replace(self, frames=frames, layer_count=layer_count)

    def above(self, small: "Gop | None") -> Self:
        """With a layer below its base, for the sound and for `small`."""
        link = replace(self.link or Link(True), base=1)
        return replace(self.relayered(lambda layer: layer + 1, self.layer_count + 1), link=link, small=small)

    def without_small(self) -> Self:
        """A closed GOP as it was before `above`."""
        if self.link is None:
            return self
        return replace(self.relayered(lambda layer: layer - 1, self.layer_count - 1), link=None, small=None)

    def shifted(self, ticks: int) -> Self:
        if not ticks:
            return self
        frames = tuple(Frame(frame.pts + ticks, frame.dts + ticks, frame.units) for frame in self.frames)
        sound = self.sound and replace(self.sound, start=self.sound.start + to_samples(ticks))
        small = self.small and self.small.shifted(ticks)
        return replace(self, frames=frames, start=self.start + ticks, sound=sound, small=small)


def to_samples(ticks: int) -> int:
    return ticks * SAMPLE_RATE // CLOCK


def in_layer(layer: int, units: Iterable[bytes]) -> tuple[Unit, ...]:
    return tuple(Unit(layer, data) for data in units)
