"""Pictures to GOPs of temporal layers, closed or chained, by forcing libx264's picture types.

Pictures are kept until their GOP has left. When the sender wants a key picture or another kind of GOP, a
new codec takes them again, so the very next GOP is as wanted however far the old one had read ahead.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice

from av.video.codeccontext import VideoCodecContext
from av.video.frame import PictureType, VideoFrame

from layercast_common.gop import EncoderTarget, Link
from layercast_common.limits import BITRATE_REACH
from layercast_common.media import nal
from layercast_common.media.model import CLOCK, Frame, Gop, in_layer
from layercast_sender.media import layering
from layercast_sender.media.encoding.conforming import Shape
from layercast_sender.media.encoding.rate import FIRST_TARGET, PictureRate
from layercast_sender.media.encoding.scenes import Change, Scenes
from layercast_sender.media.encoding.sharpening import STARVING_BITRATE, Sharpening
from layercast_sender.media.encoding.small import SmallEncoder
from layercast_sender.media.encoding.x264 import X264
from layercast_sender.media.options import VideoOptions

_STORED_SMALL_SHARE, _LEAST_SMALL_BYTES = 0.13, 600
_BUFFER, _BUFFER_AT_KEY, _BUFFER_WHEN_STILL, _LONGEST_BUFFER_SECONDS = 0.55, 0.5, 0.9, 1.5
"""Of the time that a picture has. A new slide takes most of the buffer, and finds the link idle."""
_DRIFT = 1.13
"""x264 sizes its buffer at a key picture. A new slide becomes one if the bitrate has moved so far."""
_COARSE_SHARE = 0.7
"""A cut that takes so much of what it is allowed has had to be coarse."""
_REFILL_SECONDS, _REFILL_AT_KEY = 0.17, 0.75
"""After a slide, x264 would save up before it sharpens. So for this long it is told the highest bitrate."""


class LayerEncoder:
    def __init__(
        self, shape: Shape, fps: Fraction, options: VideoOptions, *, live: bool, with_sound: bool
    ) -> None:
        self._shape, self._fps, self._options, self._with_sound = shape, fps, options, with_sound
        self._x264 = X264(shape, fps, options.preset, live, bool(options.delay))
        self._small = SmallEncoder(self._x264)
        self._rate = PictureRate(shape.width * shape.height, fps, options, with_sound=with_sound)
        self._decode_times = layering.DecodeTimes()
        self._frames: deque[tuple[VideoFrame, Change]] = deque()
        """From the first of the GOP that is being made."""
        self._scenes = Scenes(fps)
        self._codec: VideoCodecContext | None = None
        self._opened_for: tuple[object, ...] = ()
        self._chained, self._size = False, options.gop_size(fps, chained=False)
        self._expects_slides = self._begins_with_slide = False
        self._fed = self._released = 0
        """Pictures that this codec has been given, and that have left it in GOPs."""
        self._refilled, self._opened_at = 0, FIRST_TARGET
        self._shown: VideoFrame | None = None
        """The latest picture that was encoded."""
        self._bitrates = (0.0, 0.0)
        """For the picture before, and for this one."""
        self._coded: list[tuple[int, list[bytes]]] = []
        self._sets: tuple[bytes, ...] = ()
        self._sharpening: Sharpening | None = None

    @property
    def gop_size(self) -> int:
        return self._size

    def encode(self, frame: VideoFrame | None) -> Iterator[Gop]:
        """None drains the encoder, and gives the last GOP however short it is."""
        if frame is not None:
            self._frames.append((frame, self._scenes.judge(frame)))
            # The second picture shows whether the first was still.
            if self._codec is None and len(self._frames) < min(self._size, 2):
                return
        while self._frames:
            codec, waiting = self._follow_target(), self._fed - self._released
            if waiting < len(self._frames):
                yield from self._feed(codec, *self._frames[waiting])
            elif frame is None:
                yield from self._take(codec, None)
                if self._coded:
                    yield self._close_gop()
                return
            else:
                return

    @property
    def _target(self) -> EncoderTarget:
        options, control = self._options, self._options.control
        if control and control.target:
            return control.target
        if control and control.may_chain and not options.rate:
            return FIRST_TARGET
        return EncoderTarget(None)

    def _feed(self, codec: VideoCodecContext, picture: VideoFrame, change: Change) -> Iterator[Gop]:
        picture = self._shown = self._or_repeat(picture)
        kind = layering.picture_type(self._fed, self._size, self._chained, sheds=bool(self._options.bitrate))
        picture.pict_type = PictureType["P" if kind == "NONE" and change is not Change.ORDINARY else kind]
        self._fed += 1
        if self._sharpening and (self._sharpening.is_over or not self._scenes.is_unchanged):
            self._sharpening = None
        allowed = self._bitrates[1] / self._fps
        if self._sharpening:
            codec.bit_rate = STARVING_BITRATE
            picture = self._sharpening.mark(picture, allowed)
        for gop in self._take(codec, picture):
            bits, is_cut = 8 * gop.video_bytes, change.is_cut and self._size == 1
            if self._sharpening:
                self._sharpening.note(bits)
                gop = replace(gop, is_still=True)
            elif is_cut and self._rate.sizes_each(self._target, 1) and bits > _COARSE_SHARE * allowed:
                self._sharpening = Sharpening(bits)
            yield replace(gop, is_cut=is_cut)

    def _or_repeat(self, picture: VideoFrame) -> VideoFrame:
        """x264 gives a picture no more than it would have given the one before."""
        target = self._target
        may_starve = self._fed and self._rate.sizes_each(target, self._size)
        if self._shown and may_starve and self._rate.is_starved(min(self._bitrates), target):
            repeat = VideoFrame.from_ndarray(self._shown.to_ndarray(), self._shown.format.name)
            repeat.pts, repeat.time_base = picture.pts, picture.time_base
            return repeat
        return picture

    def _follow_target(self) -> VideoCodecContext:
        options, target, rate = self._options, self._target, self._rate
        size = options.gop_size(self._fps, chained=target.chained)
        haste = options.control.haste if options.control and not options.preset else 0
        if not target.chained:
            # Closed GOPs take a new bitrate from a new codec, which costs them nothing.
            bitrate = self._closed_bitrate(target, size)
            if self._codec is None or self._opened_for != (haste, bitrate):
                self._begin((haste, bitrate), size, haste, chained=False)
                self._codec = self._x264.closed(size, bitrate)
            return self._codec
        moves = self._frames[-1][1] is Change.ORDINARY
        bitrate = rate.next_bitrate(target, size, sharpens=self._scenes.is_unchanged, moves=moves)
        wanted = haste, target.keys, rate.sizes_each(target, size)
        if self._codec is None or wanted != self._opened_for or self._has_outgrown(target):
            self._begin(wanted, size, haste, chained=True)
            self._codec = self._open_chain(target)
        if not self._fed and rate.sizes_each(target, size):
            steady = rate.steady(target, size)
            bitrate = rate.still_key_bitrate(target) if self._scenes.is_still else max(bitrate, steady)
        self._bitrates = self._bitrates[1], bitrate
        self._codec.bit_rate = round(bitrate * (BITRATE_REACH if self._fed < self._refilled else 1))
        return self._codec

    def _has_outgrown(self, target: EncoderTarget) -> bool:
        """Whether a buffer that was sized for slides no longer fits."""
        if not self._expects_slides:
            return False
        drift = self._rate.steady(target, self._size) / self._rate.steady(self._opened_at, self._size)
        return self._scenes.keeps_moving or (self._is_at_slide and not 1 / _DRIFT < drift < _DRIFT)

    @property
    def _is_at_slide(self) -> bool:
        return bool(self._released) and self._frames[0][1] is Change.SLIDE

    def _closed_bitrate(self, target: EncoderTarget, size: int) -> float | None:
        if self._options.bitrate or not (
            target.bitrate or (self._options.control and self._options.control.target)
        ):
            return self._options.picture_bitrate(self._with_sound)
        return target.bitrate and self._rate.for_pictures(target.bitrate, target, size)

    def _begin(self, wanted: tuple[object, ...], size: int, haste: int, *, chained: bool) -> None:
        self._begins_with_slide = self._is_at_slide
        self._expects_slides = chained and size > 1 and (self._scenes.is_still or self._begins_with_slide)
        self._opened_for, self._size, self._chained = wanted, size, chained
        self._coded, self._sharpening, self._x264 = [], None, replace(self._x264, haste=haste)
        self._fed = self._released = self._refilled = 0
        if self._expects_slides:
            self._refill()

    def _open_chain(self, target: EncoderTarget) -> VideoCodecContext:
        rate, size, self._opened_at = self._rate, self._size, target
        buffer = (
            (0.0, 0.0) if rate.sizes_each(target, size) else self._buffer(rate.spare_seconds(target, size))
        )
        finest = rate.finest_quantiser(target, size, is_still=self._scenes.is_still)
        return self._x264.chain(size, rate.steady(target, size), buffer, finest, still=self._expects_slides)

    def _buffer(self, spare: float) -> tuple[float, float]:
        """`spare` is the time that the link has for a key picture, beyond that of its GOP."""
        options = self._options
        waited = layering.wait_of(self._size, self._fps) if options.delay else 0
        latency = min((options.latency or 0) - waited, _LONGEST_BUFFER_SECONDS)
        if not self._expects_slides:
            return _BUFFER * latency, _BUFFER_AT_KEY * latency
        # A slide need not wait for the rest of a GOP. Another key picture does.
        rest = float((self._size - 1) / self._fps)
        buffer = _BUFFER_WHEN_STILL * (latency + rest)
        if self._begins_with_slide:
            return buffer, buffer
        return buffer, min(max(spare + rest, rest), latency)

    def _refill(self) -> None:
        if not self._options.bitrate:
            seconds = _REFILL_SECONDS if self._released > 1 else _REFILL_AT_KEY
            self._refilled = self._fed + round(seconds * self._fps)

    def _take(self, codec: VideoCodecContext, picture: VideoFrame | None) -> Iterator[Gop]:
        for packet in codec.encode(picture):
            assert packet.pts is not None
            self._coded.append((packet.pts, nal.without_sei(nal.split(bytes(packet)))))
            self._rate.note_picture(packet.size, min(self._bitrates), self._target)
            count = len(self._coded)
            # A chain's key picture comes before a whole run of groups.
            place = self._released + count - (self._chained and self._size > 2)
            # A new slide is a GOP of its own, so that it can set out at once.
            beside = [change for _, change in islice(self._frames, count - 1, count + 1)]
            if self._expects_slides and beside[0] is Change.SLIDE:
                self._refill()
            if (place and not place % self._size) or (self._expects_slides and Change.SLIDE in beside):
                gop = self._close_gop()
                is_short = count < self._size and (self._begins_with_slide or not gop.is_key)
                yield replace(gop, early=float((self._size - count) / self._fps)) if is_short else gop

    def _close_gop(self) -> Gop:
        coded, self._coded = self._coded, []
        pictures = [self._frames.popleft()[0] for _ in coded]
        self._released += len(coded)
        pts, first = [time for time, _ in coded], coded[0][1]
        references = [nal.is_reference(units) for _, units in coded]
        if is_key := nal.is_idr(first):
            self._sets = tuple(unit for unit in first if nal.kind(unit) in nal.PARAMETER_SETS)
        if self._chained:
            layer_count = layering.CHAIN_LAYERS if self._size > 1 else 1
            layers = layering.chain_layers(pts, references)
        else:
            layer_count = layering.layers_for(self._size)
            layers = layering.assign_layers(pts, references, layer_count)
            # A recording that may go on as a chain must not pass for a layered file.
            if not (self._options.control and self._options.control.may_chain):
                mark = nal.mark(layer_count, (units for _, units in coded))
                first.insert(next(index for index, unit in enumerate(first) if nal.is_slice(unit)), mark)
        frames = tuple(
            Frame(time, dts, in_layer(layer, units))
            for (time, units), dts, layer in zip(coded, self._decode_times.for_gop(pts), layers, strict=True)
        )
        duration = max(pts) + round(CLOCK / self._fps) - min(pts)
        gop = Gop(frames, layer_count, min(pts), duration, self._shape.width, self._shape.height, self._fps)
        if self._chained:
            gop = replace(gop, parameter_sets=() if is_key else self._sets, link=Link(is_key))
            buffered_for = (self._opened_at.bitrate or self._rate.ceiling) if self._size > 1 else 0.0
            gop = replace(gop, is_still=self._expects_slides, buffered_for=buffered_for)
        small_bytes = self._target.small_bytes
        if self._options.small_picture and not self._options.control:
            small_bytes = max(round(_STORED_SMALL_SHARE * gop.video_bytes), _LEAST_SMALL_BYTES)
        encode_small = self._small.encode_one if self._chained and self._size == 1 else self._small.encode
        small = encode_small(pictures, gop, small_bytes) if small_bytes else None
        return gop.above(small) if small or (self._chained and self._with_sound) else gop
