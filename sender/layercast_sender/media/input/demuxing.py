"""One pass over an input: its tracks, and their packets."""

from __future__ import annotations

import errno
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import av
from av.audio.stream import AudioStream
from av.container import InputContainer
from av.packet import Packet
from av.stream import Stream
from av.video.stream import VideoStream

from layercast_common.errors import LayercastError
from layercast_common.events import Notice
from layercast_common.net.loop import clock
from layercast_sender.media.copying.copier import is_layered
from layercast_sender.media.input import opening
from layercast_sender.media.input.opening import Input
from layercast_sender.media.input.tap import Tap
from layercast_sender.media.stated import Track, crop_of, programs_of
from layercast_sender.media.timestamps import ArrivalClock, Timing

_MOST_PACKETS_AHEAD = 4096
_ERRORS_IN_A_ROW = 100
_POLL_SECONDS = 0.005
_MEASURE_SECONDS, _MEASURE_PICTURES = 0.5, (4, 40)
_STAMP_BY_THE_CALENDAR = ("x11grab", "gdigrab")
_CAMERA_FORMAT = "mpjpeg"


class Arrived(NamedTuple):
    packet: Packet[Any] | None
    """None where the input is damaged."""
    at: float

    @property
    def is_picture(self) -> bool:
        return self.packet is not None and isinstance(self.packet.stream, VideoStream)


class Demuxer:
    track: Track
    """Unless only the sound is wanted."""

    def __init__(
        self, source: Input, stopped: Callable[[], bool] = lambda: False, tap: Tap | None = None
    ) -> None:
        self.source, self._options, self._stopped, self._tap = source, source.options, stopped, tap
        self.container = source.open_container(tap, tap.format if tap else None)
        self.format = self.container.format
        self.is_endless = source.is_http and self.format.name == _CAMERA_FORMAT
        self._is_unbounded = source.is_http and not (tap.is_download if tap else self.container.size)
        """Its server states no length, so only the video can tell whether all of it has come."""
        self.seconds: float | None = None
        """The length that a file states."""
        self._video: VideoStream | None = None
        self._ahead: deque[Arrived] = deque()
        self._stamps: ArrivalClock | None = None
        try:
            source.check_options(self.format.name.partition(",")[0])
            streams = self._choose_program()
            self.audio = self._choose_audio(streams)
            self._omits_sound = bool(self.container.streams.audio) and not self.audio
            self._packets = self._demux()
            if not source.is_sound:
                self._begin_video(source.video_stream(self.container, streams))
            elif self.audio is None:
                raise source.lacks(f"{source.name} has no sound; give --sound an input that has")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.container.close()
        # It refers back to us, and would keep the codecs until a full garbage collection, which is rare.
        self._packets = iter(())

    def __iter__(self) -> Iterator[Arrived]:
        ahead = (self._ahead.popleft() for _ in range(len(self._ahead)))
        for arrived in chain(ahead, self._packets):
            if self._stamps and arrived.packet is not None and arrived.is_picture:
                self._stamps.stamp(arrived.packet, arrived.at if self._is_live else None)
            yield arrived

    def is_cut_short(self, seconds: float, *, ends_in_damage: bool) -> bool:
        """After it has ended by itself, with so much video. For a download, that is an error."""
        stated, source = self.seconds or 0, self.source
        if self._is_unbounded and ends_in_damage:
            raise source.broke_off(f"after {seconds:.1f} s")
        is_short = seconds < stated * 0.9 - 0.5 and (source.kind == "file" or source.is_http)
        # The length may be that of a sound track which is left out.
        if is_short and source.is_http and not self._omits_sound:
            raise source.broke_off(f"after {seconds:.1f} s of {stated:.1f} s")
        return is_short

    @property
    def _is_live(self) -> bool:
        return self.is_endless or self.source.is_live

    def _choose_program(self) -> list[Stream]:
        streams, wanted, name = list(self.container.streams), self._options.program, self.source.name
        kind, every = "audio" if self.source.is_sound else "video", programs_of(self.container)
        programs = {key: every[key] for key in sorted(every) if any(one.type == kind for one in every[key])}
        listed = ", ".join(map(str, programs))
        if wanted is not None and wanted not in programs:
            if not programs:
                raise LayercastError(f"{name} lists no programs; drop --program")
            raise self.source.lacks(f"{name} has no program {wanted}; give --program one of {listed}")
        # A file's only program may gain tracks after its first table.
        if not programs or (len(every) == 1 and not self._tap):
            return streams
        number = next(iter(programs)) if wanted is None else wanted
        if self._tap and self._tap.tables:
            self._tap.tables.watched = number
        if len(programs) > 1 and wanted is None:
            choice = f"{name} has programs {listed}; using program {number}, and --program chooses another"
            self.source.say(Notice("programs", choice))
        return programs[number]

    def _choose_audio(self, streams: list[Stream]) -> AudioStream | None:
        sounds = [one for one in streams if isinstance(one, AudioStream)]
        wanted, name = self._options.sound_track, self.source.name
        names = {one: (str(number), one.language or "und") for number, one in enumerate(sounds, 1)}
        listed = ", ".join(f"{number} ({language})" for number, language in names.values()) or "none"
        chosen = [one for one in sounds if wanted is None or str(wanted).lower() in names[one]]
        if wanted is not None and not chosen:
            raise self.source.lacks(f"{name} has no --sound-track {wanted}; it has {listed}")
        if not sounds or not self._options.audio or self._options.sounds:
            return None
        usable = [stream for stream in chosen if stream.codec_context is not None]
        if not usable:
            self.source.say(Notice("no-sound", f"PyAV cannot decode the sound of {name}"))
            return None
        # A transport stream may list a track that it does not send.
        main = max(usable, key=lambda one: (bool(one.codec_context.sample_rate), *opening.standing(one)))
        if len(sounds) > 1 and wanted is None:
            choice = f"{name} has sound tracks {listed}; using {sounds.index(main) + 1}"
            self.source.say(Notice("sound-tracks", f"{choice}, and --sound-track chooses", warning=False))
        return main

    def _begin_video(self, video: VideoStream) -> None:
        source, codec = self.source, video.codec_context
        self._video, timing = video, Timing.of(video, self._options.frame_rate)
        timing = replace(timing, frame_rate=source.rate or timing.frame_rate)
        crop = source.device.crop(codec.width, codec.height) if source.device else crop_of(video, source.name)
        is_trimmed = any(entry.is_discard for entry in video.index_entries)
        layered = any(one.packet and is_layered(video, one.packet) for one in self._read_ahead(bool))
        if not (timing.has_timestamps or self._options.fps) and (self._tap or self._is_live):
            timing = self._stamp_by_arrival(timing)
        self.track = Track(source.name, video, timing, crop, layered, is_trimmed)
        self.seconds = _stated_seconds(self.container, video) if timing.has_timestamps else None

    def _stamp_by_arrival(self, timing: Timing) -> Timing:
        if self._is_live:
            least, most = _MEASURE_PICTURES
            pictures = self._read_ahead(
                lambda seen: len(seen) >= (least if seen[-1].at - seen[0].at > _MEASURE_SECONDS else most)
            )
            timing = timing.measured([one.at for one in pictures])
        self._stamps = ArrivalClock(timing)
        return replace(timing, has_timestamps=True, decode_times_only=True, time_base=self._stamps.time_base)

    def _read_ahead(self, enough: Callable[[list[Arrived]], bool]) -> list[Arrived]:
        """The pictures among what is read now and given later."""
        pictures = [one for one in self._ahead if one.is_picture]
        while not (pictures and enough(pictures)) and len(self._ahead) < _MOST_PACKETS_AHEAD:
            if (arrived := next(self._packets, None)) is None:
                break
            self._ahead.append(arrived)
            pictures += [arrived] * arrived.is_picture
        return pictures

    def _demux(self) -> Iterator[Arrived]:
        packets, errors = self._read(), 0
        while not self._stopped() and errors < _ERRORS_IN_A_ROW:
            try:
                packet = next(packets, None)
            except (av.error.InvalidDataError, av.error.BlockingIOError, IndexError):
                # PyAV raises IndexError for a stream that first appears midway, as damage can make one.
                yield Arrived(None, clock())
                packets, errors = self._read(), errors + 1
                continue
            except av.FFmpegError as error:
                yield from self._break(error)
                return
            if packet is None:
                if self._tap and self._tap.failure:
                    yield from self._break(self._tap.failure)
                return
            if self.source.has_moved():
                return  # This picture may show what has taken its place.
            if packet.size:
                errors = 0
                yield Arrived(packet, self._arrival(packet))

    def _break(self, error: av.FFmpegError | OSError) -> Iterator[Arrived]:
        is_open_ended = self._is_unbounded and not self.container.duration
        if not self.source.is_http or (is_open_ended and self._is_live):
            yield Arrived(None, clock())
        elif not self._is_unbounded or error.errno != errno.EIO or self.format.name == "hls":
            raise self.source.broke_off(error.strerror) from None
        elif is_open_ended:
            # Such a server ends a whole video by hanging up too.
            doubt = f"{self.source.name} has ended without stating its length; check that the video is whole"
            self.source.say(Notice("unstated-length", doubt))

    def _arrival(self, packet: Packet[Any]) -> float:
        if self._tap:
            # A picture is as old as its first byte, and a piece of sound as its last.
            return self._tap.arrival(None if self.source.is_sound else packet.pos)
        if self.format.name in _STAMP_BY_THE_CALENDAR and packet.pts:
            return clock() - min(max(0, time.time() - float(packet.pts * packet.time_base)), 1)
        return clock()

    def _read(self) -> Iterator[Packet[Any]]:
        """A device may answer "try again" until its next picture is there."""
        streams = tuple(one for one in (self._video, self.audio) if one is not None)
        last_packet = clock()
        while not self._stopped() and clock() - last_packet < opening.STALL_SECONDS:
            try:
                for packet in self.container.demux(streams):
                    yield packet
                    last_packet = clock()
                return
            except av.error.BlockingIOError:
                if not self.source.is_device:
                    raise
                time.sleep(_POLL_SECONDS)


def _stated_seconds(container: InputContainer, video: VideoStream) -> float | None:
    if video.duration and video.time_base:
        return float(video.duration * video.time_base)
    if not container.duration:
        return None
    # Matroska states where it ends, not how long it is.
    return max(0, container.duration - max(0, container.start_time or 0)) / av.time_base
