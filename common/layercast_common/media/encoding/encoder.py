"""Pictures to closed GOPs of temporal layers, by forcing libx264's picture types."""

from collections import deque
from collections.abc import Iterator
from fractions import Fraction

import av
from av.video.frame import PictureType, VideoFrame

from layercast_common.media import nal
from layercast_common.media.colours import LIMITED_RANGE
from layercast_common.media.encoding.conforming import Shape
from layercast_common.media.encoding.layering import PICTURE_TYPES, DecodeTimes, assign_layers, layers_for
from layercast_common.media.model import CLOCK, TIME_BASE, Frame, Gop, in_layer

_QUALITY = 23
_BUFFER_GOPS = 1.75
"""A small rate-control buffer keeps GOP sizes even, so that each fits its share of the airtime."""
_MOST_GOP_BITS = 12_000_000
"""At constant quality. With a full buffer on top, a GOP still stays under the packet limit."""


class LayerEncoder:
    def __init__(
        self, shape: Shape, fps: Fraction, gop_size: int, bitrate: float | None, preset: str, *, live: bool
    ) -> None:
        self._shape, self._types = shape, PICTURE_TYPES[gop_size]
        self._fps, self._step = fps, round(CLOCK / fps)
        self._fed = 0
        self._ends: deque[int] = deque()
        self._coded: list[tuple[int, list[bytes]]] = []
        self._decode_times = DecodeTimes()
        codec = self._codec = av.CodecContext.create("libx264", "w")
        codec.width, codec.height, codec.pix_fmt = shape.width, shape.height, "yuv420p"
        codec.time_base, codec.framerate, codec.sample_aspect_ratio = TIME_BASE, fps, shape.pixel_aspect
        codec.colorspace, codec.color_primaries, codec.color_trc = (
            shape.matrix,
            shape.primaries,
            shape.transfer,
        )
        codec.color_range = LIMITED_RANGE
        codec.thread_type = "SLICE" if live else "FRAME"
        settings = f"{_structure(gop_size)}:{_rate_control(bitrate, float(gop_size / fps))}"
        codec.options = {"preset": preset, "forced-idr": "1", "x264-params": settings}
        if live:
            codec.options["tune"] = "zerolatency"
        codec.open()

    def encode(self, frame: VideoFrame | None) -> Iterator[Gop]:
        """None drains the encoder, and gives the last GOP however short it is."""
        if frame is not None:
            assert frame.pts is not None
            frame.pict_type = PictureType[self._types[self._fed % len(self._types)]]
            self._fed += 1
            self._ends.append(frame.pts + self._step)
        for packet in self._codec.encode(frame):
            assert packet.pts is not None
            # x264's own SEI is 700 bytes of settings, which would swell the first base layer.
            units = [unit for unit in nal.split(bytes(packet)) if nal.kind(unit) != nal.SEI]
            self._coded.append((packet.pts, units))
            if len(self._coded) == len(self._types):
                yield self._close_gop()
        if frame is None and self._coded:
            yield self._close_gop()

    def _close_gop(self) -> Gop:
        coded, self._coded = self._coded, []
        layer_count = layers_for(len(self._types))
        first = coded[0][1]
        assert nal.is_idr(first)
        mark = nal.mark(layer_count, (units for _, units in coded))
        first.insert(next(index for index, unit in enumerate(first) if nal.is_slice(unit)), mark)
        pts = [time for time, _ in coded]
        layers = assign_layers(pts, [nal.is_reference(units) for _, units in coded], layer_count)
        frames = tuple(
            Frame(time, dts, in_layer(layer, units))
            for (time, units), dts, layer in zip(coded, self._decode_times.for_gop(pts), layers, strict=True)
        )
        end = max(self._ends.popleft() for _ in coded)
        return Gop(
            frames, layer_count, pts[0], end - pts[0], self._shape.width, self._shape.height, self._fps
        )


def _structure(gop_size: int) -> str:
    return (
        f"keyint={gop_size}:min-keyint={gop_size}:scenecut=0:open-gop=0:bframes={gop_size // 2 - 1}"
        ":b-adapt=0:b-pyramid=normal:ref=3:repeat-headers=1"
        # Otherwise the SPS states the time base as the frame rate, and a raw stream has no other.
        ":force-cfr=1"
    )


def _rate_control(bitrate: float | None, gop_seconds: float) -> str:
    kilobits = max(1, round((bitrate or min(_MOST_GOP_BITS / gop_seconds, 200e6)) / 1000))
    buffer = f"vbv-maxrate={kilobits}:vbv-bufsize={max(1, round(kilobits * gop_seconds * _BUFFER_GOPS))}"
    return f"bitrate={kilobits}:{buffer}" if bitrate else f"crf={_QUALITY}:{buffer}"
