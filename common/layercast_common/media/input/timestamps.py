"""An input's timestamps, made to run on without jumps."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol, Self

from av.format import ContainerFormat, Flags
from av.packet import Packet
from av.video.stream import VideoStream

from layercast_common.media.model import CLOCK

_STEP_BACK = 0.1
_LONGEST_GAP = 10.0
_LONGEST_PAUSE_IN_A_FILE = 3600.0
_INTERLEAVE = 1.0
_FASTEST = 480
_USUAL_RATE = Fraction(25)


class Ratio(Protocol):
    """PyAV 18 gives a Fraction, or None if it is unknown. PyAV 19 gives its own type, or a false one."""

    @property
    def numerator(self) -> int: ...
    @property
    def denominator(self) -> int: ...


def to_fraction(ratio: Ratio | None) -> Fraction | None:
    return Fraction(ratio.numerator, ratio.denominator) if ratio else None


def to_ticks(time: int, time_base: Ratio) -> int:
    return round(Fraction(time * time_base.numerator * CLOCK, time_base.denominator))


@dataclass(frozen=True, slots=True)
class Timing:
    """What an input says about when its pictures are shown."""

    frame_rate: Fraction
    has_timestamps: bool
    decode_times_only: bool

    @classmethod
    def of(cls, stream: VideoStream, stated_rate: Fraction | None) -> Self:
        demuxer = stream.container.format
        stamped = not Flags(demuxer.flags) & Flags.no_timestamps
        guessed, average = to_fraction(stream.guessed_rate), to_fraction(stream.average_rate)
        rates = [guessed, average]
        if guessed and average and not 0.9 < average / guessed < 1.1:
            # The rate varies, and rate control needs its mean.
            rates.reverse()
        if not stamped:
            rates = [stated_rate, to_fraction(stream.codec_context.framerate), average]
        rate = next(
            (rate for rate in rates if rate and (rate is stated_rate or rate <= _FASTEST)), _USUAL_RATE
        )
        return cls(rate, stamped, demuxer.name == "avi")


class Splicer:
    """Closes the jumps that a restarted encoder or joined files leave, by one amount for every stream."""

    def __init__(self, demuxer: ContainerFormat, *, live: bool) -> None:
        may_jump = bool(Flags(demuxer.flags) & Flags.ts_discont)
        # Other formats' decode times are FFmpeg's guesses, which step back where pictures are reordered.
        self._step_back = _STEP_BACK if may_jump else _LONGEST_GAP
        self._longest_gap = _LONGEST_GAP if may_jump or live else _LONGEST_PAUSE_IN_A_FILE
        self._offsets: dict[int, Fraction] = {}
        self._last: dict[int, Fraction] = {}
        self._ends: dict[int, Fraction] = {}
        self._newest_offset = Fraction(0)

    def mend(self, packet: Packet[Any]) -> None:
        if packet.dts is None or not packet.time_base:
            return
        stream, time = packet.stream_index, packet.dts * packet.time_base
        offset = self._offsets.setdefault(stream, self._newest_offset)
        if (
            stream in self._last
            and not -self._step_back <= time + offset - self._last[stream] <= self._longest_gap
        ):
            shared_gap = time + self._newest_offset - self._last[stream]
            if offset == self._newest_offset or not -_INTERLEAVE <= shared_gap <= self._longest_gap:
                self._newest_offset = self._ends[stream] - time
            offset = self._offsets[stream] = self._newest_offset
        self._last[stream] = time + offset
        self._ends[stream] = time + offset + (packet.duration or 1) * packet.time_base
        if shift := round(offset / packet.time_base):
            packet.dts += shift
            if packet.pts is not None:
                packet.pts += shift


class PictureClock:
    """Gives every picture, in display order, a time after the last one's."""

    def __init__(self, frame_rate: Fraction) -> None:
        self.step = CLOCK / frame_rate
        self._last: Fraction | None = None

    def next(self, stated: int | None) -> int:
        if stated is not None and (self._last is None or stated > self._last + 1):
            self._last = Fraction(stated)
        elif self._last is None:
            self._last = Fraction(0)
        else:
            # A short step lets the stated times catch up again, so that the sound stays in place.
            self._last += self.step if stated is None else max(self.step / 4, Fraction(2))
        return round(self._last)
