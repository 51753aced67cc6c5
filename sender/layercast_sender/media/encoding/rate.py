"""What a sender's target comes to for a chain's pictures, once the sound and the small one have theirs."""

import math
from fractions import Fraction

from layercast_common.gop import EncoderTarget
from layercast_sender.media.options import VideoOptions

FIRST_TARGET = EncoderTarget(100e3)
"""Until a sender has spoken. Its link is not known yet."""
# What a chain takes at most. A stated rate is there to be used, and so is a link that sets the bitrate.
_BITS_FOR_GOOD_QUALITY, _BITS_AT_A_STATED_RATE = 0.2, 0.6
_LOWEST_CEILING, _HIGHEST_CEILING = 2e6, 40e6
_GOOD_QUANTISER, _SHARP_QUANTISER, _FINEST_QUANTISER = 22, 18, 12
_LARGEST_SECONDS = 0.4
"""Of the ceiling, for one picture."""
_SHARPENING, _MOVING_MARGIN, _CUT_MARGIN = 0.68, 0.25, 0.12
_IDLE_SECONDS, _IDLE_WEIGHT, _BUSY_SHARE = 0.5, 4.0, 0.8
_LEAST_BITRATE = 10e3
_STARVED_SHARE = 0.1
"""With less than this share of the steady bitrate, a picture would be worse than the last one again."""
_STILL_KEY_SECONDS = 0.3
"""Of the link, for a key picture that shows nothing new, and so loses nothing by being late."""


class PictureRate:
    def __init__(self, pixels: int, fps: Fraction, options: VideoOptions, *, with_sound: bool) -> None:
        self._options, self._fps = options, float(fps)
        self._sound = options.sound_bitrate * with_sound
        bits_a_pixel = _BITS_AT_A_STATED_RATE if options.rate else _BITS_FOR_GOOD_QUALITY
        self.ceiling = min(max(bits_a_pixel * pixels * self._fps, _LOWEST_CEILING), _HIGHEST_CEILING)
        self._most_bits = _LARGEST_SECONDS * self.ceiling
        self._idle = 0.0
        """The share of their bitrate that the latest pictures have left unused."""

    def for_pictures(self, bitrate: float, target: EncoderTarget, gop_size: int) -> float:
        beside = self._sound + 8 * target.small_bytes * self._fps / gop_size
        return max(bitrate - beside, bitrate / 3, _LEAST_BITRATE)

    def steady(self, target: EncoderTarget, gop_size: int) -> float:
        if self._options.bitrate:
            return self._options.bitrate
        if target.bitrate is None:
            return self.ceiling
        return min(self.for_pictures(target.bitrate, target, gop_size), self.ceiling)

    def next_bitrate(
        self, target: EncoderTarget, gop_size: int, *, sharpens: bool = False, moves: bool = False
    ) -> float:
        bitrate = target.bitrate_for(gop_size / self._fps, gop_size)
        if self._options.bitrate or bitrate is None:
            return self.steady(target, gop_size)
        if target.room is None or gop_size > 1:
            return min(self.for_pictures(bitrate, target, gop_size), self.ceiling)
        # After pictures that needed little, a new slide may take all that can be in time.
        most = min(target.room, self._most_bits) * self._fps
        if sharpens:
            # It loses nothing by being a little late, and a small step sharpens nothing.
            most = _SHARPENING * (most + self.steady(target, 1))
        else:
            # A change is far more wrong for being late, and a scrolling page is sharp already.
            margin = _MOVING_MARGIN if moves else _CUT_MARGIN
            most = max(most - margin * (target.room + target.owed) * self._fps, most / 2)
        bitrate = min(bitrate, self.ceiling)
        return self.for_pictures(bitrate + min(_IDLE_WEIGHT * self._idle, 1) * (most - bitrate), target, 1)

    def still_key_bitrate(self, target: EncoderTarget) -> float:
        pictures = max(_STILL_KEY_SECONDS * self._fps, 1)
        return max(self.next_bitrate(target, 1), pictures * self.steady(target, 1))

    def spare_seconds(self, target: EncoderTarget, gop_size: int) -> float:
        if target.room is None or not target.bitrate:
            return math.inf
        return target.room / target.bitrate - gop_size / self._fps

    def sizes_each(self, target: EncoderTarget, gop_size: int) -> bool:
        """Whether each picture is sized for its own deadline."""
        return gop_size == 1 and target.room is not None

    def is_starved(self, bitrate: float, target: EncoderTarget) -> bool:
        return bitrate < _STARVED_SHARE * self.steady(target, 1)

    def finest_quantiser(self, target: EncoderTarget, gop_size: int, *, is_still: bool) -> int | None:
        """None at a bitrate that cannot give way."""
        if self._options.bitrate:
            return None
        if is_still or gop_size == 1:
            return _SHARP_QUANTISER
        is_limited = self._options.rate or self.steady(target, gop_size) < self.ceiling
        return _FINEST_QUANTISER if is_limited else _GOOD_QUANTISER

    def note_picture(self, size: int, offered: float, target: EncoderTarget) -> None:
        """One that was `offered` a low bitrate is small for that reason, and says nothing of the source."""
        unused = _BUSY_SHARE - 8 * size * self._fps / min(offered or math.inf, self.steady(target, 1))
        self._idle = max(self._idle + (unused - self._idle) * min(1 / self._fps / _IDLE_SECONDS, 1), 0)
