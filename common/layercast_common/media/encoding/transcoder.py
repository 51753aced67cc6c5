"""The pictures of any input, decoded and encoded again in layers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import av
from av.packet import Packet
from av.video.frame import VideoFrame
from av.video.stream import VideoStream

from layercast_common.media.decoder import DECODER_OPTIONS
from layercast_common.media.encoding.conforming import Conformer
from layercast_common.media.encoding.encoder import LayerEncoder
from layercast_common.media.input.timestamps import PictureClock, Timing, to_fraction, to_ticks
from layercast_common.media.model import TIME_BASE, Gop
from layercast_common.media.options import DEFAULT_GOP, VideoOptions


class Transcoder:
    def __init__(
        self,
        stream: VideoStream,
        timing: Timing,
        options: VideoOptions,
        *,
        live: bool,
        with_sound: bool,
        on_damage: Callable[[], None],
        on_original: Callable[[VideoFrame], None] | None = None,
    ) -> None:
        self._stream, self._timing, self._options, self._live = stream, timing, options, live
        self._with_sound, self._on_damage, self._on_original = with_sound, on_damage, on_original
        self._clock, self._output_clock = PictureClock(timing.frame_rate), PictureClock(timing.frame_rate)
        self._conformer: Conformer | None = None
        self._encoder: LayerEncoder | None = None
        self._resample_to = options.frame_rate if timing.has_timestamps else None
        self._to_skip = 0
        codec = stream.codec_context
        codec.thread_type = "SLICE" if live else "AUTO"
        # Strictness would hold up to 16 pictures of a live stream that does not state its reordering.
        strict = codec.name == "h264" and not live
        codec.options = {key: value for key, value in DECODER_OPTIONS.items() if strict or key != "strict"}

    def skip_gop(self) -> None:
        """Leave out a GOP's worth of pictures, to catch up with a live source."""
        self._to_skip = self._encoder.gop_size if self._encoder else DEFAULT_GOP

    def feed(self, packet: Packet[Any] | None) -> Iterator[Gop]:
        """None ends the stream."""
        yield from self._encode(self.originals(packet))
        if packet is None and self._encoder is not None:
            yield from self._encoder.encode(None)

    def originals(self, packet: Packet[Any] | None) -> Iterator[VideoFrame]:
        """As `feed`, but stops short of the encoder."""
        try:
            frames = self._stream.codec_context.decode(packet)
        except av.FFmpegError:
            self._on_damage()
            frames = []
        for frame in frames:
            if frame.is_corrupt:
                self._on_damage()
            yield from self._take(frame)
        if packet is None and self._conformer is not None:
            yield from self._conformer.convert(None)

    def _take(self, frame: VideoFrame) -> Iterator[VideoFrame]:
        stated = frame.dts if frame.pts is None or self._timing.decode_times_only else frame.pts
        time_base = self._stream.time_base if self._timing.has_timestamps else None
        frame.pts = self._clock.next(
            to_ticks(stated, time_base) if stated is not None and time_base else None
        )
        frame.time_base, frame.duration = TIME_BASE, round(self._clock.step)
        # Resampling fills every gap, so there the pictures are left out after it.
        if self._resample_to is None and self._skips():
            return
        if self._conformer is None:
            aspect = self._stream.sample_aspect_ratio or self._stream.codec_context.sample_aspect_ratio
            self._conformer = Conformer(
                self._options.size, self._resample_to, to_fraction(aspect) or Fraction(1)
            )
        yield from self._conformer.convert(frame)

    def _skips(self) -> bool:
        skips, self._to_skip = self._to_skip > 0, max(0, self._to_skip - 1)
        return skips

    def _encode(self, frames: Iterator[VideoFrame]) -> Iterator[Gop]:
        for frame in frames:
            if self._resample_to is not None and self._skips():
                continue
            if self._encoder is None:
                assert self._conformer is not None
                assert self._conformer.shape is not None
                self._encoder = LayerEncoder(
                    self._conformer.shape,
                    self._options.frame_rate or self._timing.frame_rate,
                    self._options,
                    live=self._live,
                    with_sound=self._with_sound,
                )
            frame.pts = self._output_clock.next(frame.pts)
            if self._on_original:
                self._on_original(frame)
            yield from self._encoder.encode(frame)
