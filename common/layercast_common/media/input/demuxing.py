"""One pass over an open input, from its packets to GOPs with sound."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import av
from av.audio.stream import AudioStream
from av.packet import Packet
from av.video.frame import VideoFrame

from layercast_common.errors import LayercastError
from layercast_common.events import Notice
from layercast_common.media.encoding.copier import Copier, is_layered
from layercast_common.media.encoding.transcoder import Transcoder
from layercast_common.media.input.interleaving import Interleaver
from layercast_common.media.input.opening import STALL_SECONDS, Input
from layercast_common.media.input.timestamps import Splicer, Timing
from layercast_common.media.model import CLOCK, Gop
from layercast_common.media.options import VideoOptions
from layercast_common.media.sound import SoundReader

_PACKETS_BEFORE_THE_FIRST_PICTURE = 4096
_ERRORS_IN_A_ROW = 100
_POLL_SECONDS = 0.005


class Reading:
    def __init__(
        self,
        source: Input,
        options: VideoOptions,
        on_notice: Callable[[Notice], None],
        stopped: Callable[[], bool],
        on_original: Callable[[VideoFrame], None] | None = None,
    ) -> None:
        self._on_original = on_original
        self._source, self._options, self._on_notice, self._stopped = source, options, on_notice, stopped
        self._container, self._video = source.open(options)
        self._damaged = False
        self._end = 0
        self.waited = 0.0
        """Seconds spent waiting for the input."""
        try:
            self.timing = Timing.of(self._video, options.frame_rate)
            self._audio = self._choose_audio()
            self.seconds = self._stated_seconds()
            self._packets = self._demux()
            self._pictures: Copier | Transcoder | None = self._choose_pictures()
            self.encodes = isinstance(self._pictures, Transcoder)
        except BaseException:
            self.close()
            raise

    @property
    def may_filter(self) -> bool:
        return self.encodes or self._audio is not None

    def skip_gop(self) -> None:
        if isinstance(self._pictures, Transcoder):
            self._pictures.skip_gop()

    def close(self) -> None:
        self._container.close()
        # These refer back to us, and would keep their codecs until a full garbage collection, which is rare.
        self._pictures, self._packets = None, iter(())

    def gops(self) -> Iterator[Gop]:
        try:
            for gop in self._interleaved():
                self._end = gop.end
                yield gop
        except av.FFmpegError as error:
            name = self._source.name
            raise LayercastError(f"cannot convert {name}: {error.strerror}; convert it with ffmpeg") from None
        short = self.seconds is not None and self._end / CLOCK < self.seconds * 0.9 - 0.5
        if short and self._source.kind == "file" and not self._stopped():
            self._note_damage()

    def originals(self) -> Iterator[VideoFrame]:
        """In place of `gops`: the pictures that it would encode."""
        for packet in chain(self._packets, [None]):
            is_video = packet is None or packet.stream_index == self._video.index
            if is_video and isinstance(self._pictures, Transcoder):
                yield from self._pictures.originals(packet)

    def _interleaved(self) -> Iterator[Gop]:
        assert self._pictures is not None
        prompt = self.encodes and self._options.control is not None
        mixer = Interleaver(
            with_sound=self._audio is not None, live=self._source.kind != "file", prompt=prompt
        )
        keep = not self.encodes and self._options.audio_bitrate is None
        sound = self._audio and SoundReader(
            self._audio, self._options.sound_bitrate, keep=keep, on_damage=self._note_damage
        )
        for packet in chain(self._packets, [None]):
            if packet is None or packet.stream_index == self._video.index:
                for gop in self._pictures.feed(packet):
                    mixer.add_gop(gop)
                    if packet is not None:
                        yield from mixer.ready()
            if sound and (packet is None or packet.stream_index != self._video.index):
                mixer.add_sound(sound.feed(packet))
        yield from mixer.ready(ended=True)

    def _choose_audio(self) -> AudioStream | None:
        streams = self._container.streams
        if not self._options.audio or not streams.audio:
            return None
        usable = [stream for stream in streams.audio if stream.codec_context is not None]
        if not usable:
            self._on_notice(Notice("no-sound", f"PyAV cannot decode the sound of {self._source.name}"))
            return None
        best = streams.best("audio")
        return next((stream for stream in usable if stream is best), usable[0])

    def _choose_pictures(self) -> Copier | Transcoder:
        options = self._options
        resamples = options.fps is not None and self.timing.has_timestamps
        resamples = resamples and options.frame_rate != self.timing.frame_rate
        if options.copy and resamples:
            raise LayercastError(f"{self._source.name} has its own timestamps; drop --fps or --copy")
        wants_encoder = options.encode or options.encoder_flags or resamples
        if options.copy or (not wants_encoder and self._starts_layered()):
            return Copier(
                self._source.name,
                self._video,
                self.timing,
                options,
                with_sound=self._audio is not None,
                on_notice=self._on_notice,
                on_damage=self._note_damage,
            )
        return Transcoder(
            self._video,
            self.timing,
            options,
            live=self._source.kind != "file",
            with_sound=self._audio is not None,
            on_damage=self._note_damage,
            on_original=self._on_original,
        )

    def _starts_layered(self) -> bool:
        seen = []
        for packet in self._packets:
            seen.append(packet)
            if packet.stream_index == self._video.index or len(seen) > _PACKETS_BEFORE_THE_FIRST_PICTURE:
                break
        self._packets = chain(seen, self._packets)
        return bool(seen) and is_layered(self._video, seen[-1])

    def _stated_seconds(self) -> float | None:
        if self._video.duration and self._video.time_base and self.timing.has_timestamps:
            return float(self._video.duration * self._video.time_base)
        if not self._container.duration or not self.timing.has_timestamps:
            return None
        # Matroska states where it ends, not how long it is.
        return max(0, self._container.duration - max(0, self._container.start_time or 0)) / av.time_base

    def _demux(self) -> Iterator[Packet[Any]]:
        splicer = Splicer(self._container.format, live=self._source.kind == "live")
        packets, errors = self._read(), 0
        while not self._stopped() and errors < _ERRORS_IN_A_ROW:
            began = time.monotonic()
            try:
                packet = next(packets, None)
            except (av.error.InvalidDataError, av.error.BlockingIOError, IndexError):
                # PyAV raises IndexError for a stream that first appears midway, as damage can make one.
                self._note_damage()
                packets, errors = self._read(), errors + 1
                continue
            except av.FFmpegError:
                if self._source.kind != "live":
                    self._note_damage()
                return
            finally:
                self.waited += time.monotonic() - began
            if packet is None:
                return
            if packet.size:
                errors = 0
                if packet.is_corrupt:
                    self._note_damage()
                splicer.mend(packet)
                yield packet

    def _read(self) -> Iterator[Packet[Any]]:
        """A device may answer "try again" until its next picture is there."""
        streams = (self._video, self._audio) if self._audio else (self._video,)
        last_packet = time.monotonic()
        while not self._stopped() and time.monotonic() - last_packet < STALL_SECONDS:
            try:
                for packet in self._container.demux(streams):
                    yield packet
                    last_packet = time.monotonic()
                return
            except av.error.BlockingIOError:
                if not self._source.is_device:
                    raise
                time.sleep(_POLL_SECONDS)

    def _note_damage(self) -> None:
        # A live stream is nearly always joined in the middle of a GOP.
        if self._damaged or (self._source.kind == "live" and not self._end):
            return
        self._damaged = True
        where = f"{self._source.name} is damaged or cut short after {self._end / CLOCK:.1f} s"
        self._on_notice(Notice("damaged-input", f"{where}; using what can be read"))
