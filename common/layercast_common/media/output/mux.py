"""GOPs into FFmpeg's muxers, with nothing encoded again."""

import io
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import av
from av.container import OutputContainer
from av.stream import Stream

from layercast_common.errors import MalformedError
from layercast_common.media import nal
from layercast_common.media.model import (
    CLOCK,
    SAMPLE_RATE,
    SAMPLES_PER_PACKET,
    TIME_BASE,
    Gop,
    Orientation,
    to_samples,
)
from layercast_common.media.orientation import display_matrix
from layercast_common.media.sound import AAC_CONFIG, SAMPLE_TIME, SoundGrid, timed


@dataclass(frozen=True, slots=True)
class Sample:
    """One packet for a muxer. Times are in ticks for a picture, and in samples for sound."""

    is_sound: bool
    data: bytes
    pts: int
    dts: int
    duration: int
    is_key: bool = True

    @property
    def decode_seconds(self) -> float:
        return self.dts / (SAMPLE_RATE if self.is_sound else CLOCK)

    def shifted(self, ticks: int) -> "Sample":
        shift = to_samples(ticks) if self.is_sound else ticks
        return replace(self, pts=self.pts + shift, dts=self.dts + shift)


class Sampler:
    """Turns one output's GOPs into samples whose decode times always rise, as muxers demand."""

    def __init__(self, *, live: bool = False) -> None:
        self._grid = SoundGrid(live=live)
        self._last_dts: int | None = None

    def samples(self, gop: Gop) -> list[Sample]:
        sound = [
            Sample(True, data, start, start, SAMPLES_PER_PACKET)
            for start, data in self._grid.place(timed(gop.sound))
        ]
        return sorted(self._pictures(gop) + sound, key=lambda sample: sample.decode_seconds)

    def _pictures(self, gop: Gop) -> list[Sample]:
        shown, times = [], []
        sets = gop.all_parameter_sets
        for index, frame in enumerate(gop.frames):
            units = gop.access_unit(index)
            units = nal.base_only(units, [*sets, *units])
            if any(map(nal.is_slice, units)):
                self._last_dts = frame.dts if self._last_dts is None else max(frame.dts, self._last_dts + 1)
                shown.append((nal.join(units), frame.pts, nal.is_idr(units)))
                times.append(self._last_dts)
        if not shown:
            return []
        ends = [*times[1:], gop.frames[0].dts + gop.duration]
        return [
            Sample(False, data, max(pts, dts), dts, max(1, end - dts), is_key)
            for (data, pts, is_key), dts, end in zip(shown, times, ends, strict=True)
        ]


class Muxer:
    """A container whose tracks are those of its first GOP."""

    def __init__(self, file: Any, container_format: str, options: dict[str, str], first: Gop) -> None:
        sps_of(first)  # Without one, PyAV would hold packets back for ever, waiting for it.
        self._container: OutputContainer = av.open(
            file, "w", format=container_format, container_options=options
        )
        self._video = self._add_video(first)
        self._audio: Stream | None = None
        if first.sound is not None:
            self._audio = audio = self._container.add_stream_from_template(_templates()[2], opaque=True)
            audio.codec_context.extradata, audio.time_base = AAC_CONFIG, SAMPLE_TIME

    def _add_video(self, first: Gop) -> Stream:
        upright = first.orientation == Orientation()
        if self._container.format.name == "matroska" and upright and first.frames:
            # Only this kind of stream can state a frame rate. A reader would guess it from sparse frames.
            return self._container.add_mux_stream(
                "h264", first.frame_rate, width=first.width, height=first.height, time_base=TIME_BASE
            )
        video = self._container.add_stream_from_template(_templates()[1], opaque=True)
        codec = video.codec_context
        codec.width, codec.height, video.time_base = first.width, first.height, TIME_BASE
        sets = first.all_parameter_sets
        codec.extradata = nal.join(nal.base_only(sets, sets))
        if not upright:
            video.set_display_matrix(display_matrix(first.orientation))
        return video

    def write(self, sample: Sample) -> None:
        stream = self._audio if sample.is_sound else self._video
        if stream is None:
            return
        packet = av.Packet(sample.data)
        packet.stream, packet.time_base = stream, SAMPLE_TIME if sample.is_sound else TIME_BASE
        packet.pts, packet.dts, packet.duration = sample.pts, sample.dts, sample.duration
        packet.is_keyframe = sample.is_key
        self._container.mux(packet)

    def close(self) -> None:
        self._container.close()


def sps_of(gop: Gop) -> bytes:
    for unit in gop.all_parameter_sets:
        if nal.kind(unit) == nal.SPS:
            return unit
    raise MalformedError("a GOP has no sequence parameter set")


@cache
def _templates() -> tuple[OutputContainer, av.VideoStream, av.AudioStream]:
    """PyAV opens an encoder for every stream that it adds, except for one copied from a template."""
    container = av.open(io.BytesIO(), "w", format="mp4")
    video = container.add_stream("libx264")
    audio = container.add_stream("aac", rate=SAMPLE_RATE, layout="stereo")
    return container, video, audio
