"""libx264's settings for closed GOPs, for a chain, and for the small picture."""

from dataclasses import dataclass
from fractions import Fraction

import av
from av.video.codeccontext import VideoCodecContext

from layercast_common.limits import BITRATE_REACH
from layercast_common.media.colours import LIMITED_RANGE
from layercast_common.media.model import TIME_BASE
from layercast_sender.media.encoding.conforming import Shape
from layercast_sender.media.layering import most_b_pictures
from layercast_sender.media.options import PRESETS

_PRESET, _QUICKEST, _QUALITY = "veryfast", "superfast", 23
_CLOSED_BUFFER_GOPS = 1.75
"""A small rate-control buffer keeps GOP sizes even, so that each fits its share of the airtime."""
_QCOMP = 0.5
"""Below x264's own, so that pictures which others build on get more."""
_MOST_GOP_BITS = 12_000_000
"""At constant quality. With a full buffer on top, a GOP still stays under the packet limit."""
_FILE_LOOKAHEAD = 7
_ONE_THREAD_PIXELS = 16e6
"""A second. Threads cut a picture into slices, which costs a small one dearly."""
_SPARE_TIME_PIXELS, _SPARE_TIME_PIXELS_IF_STILL = 8e6, 32e6
"""A second. So small a chain leaves time for a slower preset."""
_DELAY_PRESETS = (
    (4e6, "medium", ":subme=9"),
    (16e6, "faster", ":trellis=0:me=dia:dct-decimate=0"),
    (32e6, "veryfast", ":partitions=i4x4:subme=6:deblock=-3,-3"),
)
"""The same under `--delay`, where a picture is encoded while the link sends the one before."""
_ROUNDING = "deadzone-inter=12:deadzone-intra=8"
"""x264 takes small coefficients for noise and rounds them down. In text they are the letters."""
_REGIONS = "aq-mode=1:aq-strength=0.001"
"""x264 heeds regions of interest only under adaptive quantisation."""
_HIGHEST_BITRATE, _LEAST_BUFFER_BITS = 60e6, 1000
_COARSEST = "qpmax=51"
"""Beyond H.264's own limit, x264 leaves out ever more of a picture, until it is flat grey."""


@dataclass(frozen=True, slots=True)
class X264:
    shape: Shape
    fps: Fraction
    preset: str | None
    live: bool
    has_delay: bool = False
    haste: int = 0

    @property
    def _pixels(self) -> Fraction:
        return self.shape.width * self.shape.height * self.fps

    def closed(self, gop_size: int, bitrate: float | None) -> VideoCodecContext:
        seconds = float(gop_size / self.fps)
        kilobits = max(1, round((bitrate or min(_MOST_GOP_BITS / seconds, 200e6)) / 1000))
        settings = (
            f"keyint={gop_size}:min-keyint={gop_size}:open-gop=0:bframes={max(gop_size // 2 - 1, 0)}"
            f":b-pyramid=normal:ref=3:{f'bitrate={kilobits}' if bitrate else f'crf={_QUALITY}'}"
            f":vbv-maxrate={kilobits}:vbv-bufsize={max(1, round(kilobits * seconds * _CLOSED_BUFFER_GOPS))}"
        )
        codec = self._new("SLICE" if self.live else "FRAME")
        # With threads, rate control depends on which finishes first, and no two streams are the same.
        if bitrate and not self.live and self._pixels <= _ONE_THREAD_PIXELS:
            codec.thread_count = 1
        return self._open(codec, settings, prompt=self.live)

    def chain(
        self,
        gop_size: int,
        bitrate: float,
        buffer: tuple[float, float],
        finest_quantiser: int | None,
        *,
        still: bool,
    ) -> VideoCodecContext:
        """Its `bit_rate` can be set while it runs, but never above the first. So it opens high.

        `buffer` is the seconds that rate control may save up, and those that it begins with. With
        none, x264 keeps each picture within one picture's share of `bit_rate`.
        `finest_quantiser` is None at a bitrate that cannot give way, where every layer must be there to shed.
        """
        seconds = buffer[0] and max(buffer[0], float(gop_size / self.fps))
        # x264 enlarges a buffer that is smaller than one picture at the highest rate.
        reach = min(BITRATE_REACH, max(1.25, seconds * float(self.fps)))
        codec, highest = self._new("SLICE"), bitrate * reach if seconds else max(_HIGHEST_BITRATE, bitrate)
        bits, at_start = (
            round(bitrate * seconds) or _LEAST_BUFFER_BITS,
            min(buffer[1] / (seconds or 1), 1) or 1,
        )
        if self._pixels <= _ONE_THREAD_PIXELS:
            codec.thread_count = 1
        # Looking ahead is delay only for a live source, and a short look does more harm than none.
        lookahead = 0 if self.live or gop_size < 4 else _FILE_LOOKAHEAD
        settings = (
            f"keyint=infinite:bframes={most_b_pictures(gop_size)}:b-pyramid=none:ref=1"
            f":vbv-init={at_start:.2f}"
            f":qpmin={finest_quantiser or 0}:b-adapt={int(finest_quantiser is not None)}"
            f":qcomp={_QCOMP}:aq-mode=0:psy=0"  # The visual tuning takes too much from text and edges.
            f":rc-lookahead={lookahead}:mbtree={int(lookahead > 0)}"
        )
        has_time = self._pixels <= (_SPARE_TIME_PIXELS_IF_STILL if still else _SPARE_TIME_PIXELS)
        fitting = (row[1:] for row in _DELAY_PRESETS if self.has_delay and self._pixels <= row[0])
        preset, effort = next(fitting, ("faster" if has_time else _PRESET, ""))
        settings += "" if self.preset or self.haste else effort
        if gop_size == 1:
            # Weighted prediction takes a new slide for a fade, at a cost of several decibels.
            settings += f":weightp=0:{_ROUNDING}:{_REGIONS}"
        _open_high(codec, highest, bits)
        self._open(codec, settings, prompt=True, preset=preset)
        codec.bit_rate = round(bitrate)
        return codec

    def small_key_pictures(self) -> VideoCodecContext:
        """Each stands alone, and keeps within one picture's share of `bit_rate`."""
        codec = self._new("SLICE")
        codec.thread_count = 1
        _open_high(codec, _HIGHEST_BITRATE, _LEAST_BUFFER_BITS)
        return self._open(codec, "keyint=1:aq-mode=0:psy=0:qpmin=18:vbv-init=1", prompt=True)

    def small(self, quality: float) -> VideoCodecContext:
        """For one closed GOP, which is seen whole before its first picture is coded."""
        codec = self._new("SLICE")
        codec.thread_count = 1
        settings = f"keyint=infinite:bframes=3:b-pyramid=none:ref=1:rc-lookahead=40:crf={quality:.1f}"
        settings += ":aq-mode=0:psy=0"  # At so few bits there is no texture to keep.
        return self._open(codec, settings, prompt=False)

    def _new(self, threads: str) -> VideoCodecContext:
        codec, shape = av.CodecContext.create("libx264", "w"), self.shape
        codec.width, codec.height, codec.pix_fmt = shape.width, shape.height, "yuv420p"
        codec.time_base, codec.framerate, codec.sample_aspect_ratio = TIME_BASE, self.fps, shape.pixel_aspect
        codec.colorspace, codec.color_range = shape.matrix, LIMITED_RANGE
        codec.color_primaries, codec.color_trc = shape.primaries, shape.transfer
        codec.thread_type = threads
        return codec

    def _open(
        self, codec: VideoCodecContext, settings: str, *, prompt: bool, preset: str = _PRESET
    ) -> VideoCodecContext:
        # Without force-cfr the SPS states the time base as the frame rate, and a raw stream has no other.
        # Without cpu-independent, x264's AVX-512 code gives another stream each time.
        settings = (
            f"scenecut=0:b-adapt=0:repeat-headers=1:force-cfr=1:cpu-independent=1:{_COARSEST}:{settings}"
        )
        preset = PRESETS[max(PRESETS.index(preset) - self.haste, PRESETS.index(_QUICKEST))]
        options = {"preset": self.preset or preset, "forced-idr": "1", "x264-params": settings}
        codec.options = {**codec.options, **options, **({"tune": "zerolatency"} if prompt else {})}
        codec.open()
        return codec


def _open_high(codec: VideoCodecContext, bitrate: float, buffer_bits: int) -> None:
    codec.bit_rate = round(bitrate)
    codec.options = {"maxrate": str(codec.bit_rate), "bufsize": str(buffer_bits)}
