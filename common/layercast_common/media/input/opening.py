"""Opening what the user names as input: a file, a pipe, a device or a network address."""

import os
import re
import stat
import sys
from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import urlsplit

import av
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from layercast_common.errors import LayercastError
from layercast_common.limits import MAX_PICTURE_PIXELS
from layercast_common.media.input import raw
from layercast_common.media.options import VideoOptions, check_picture_size

Kind = Literal["file", "pipe", "live"]
"""A pipe waits while nobody reads it. A live source does not, and may come back after it has gone."""

STALL_SECONDS = 3.0

_URL = re.compile(r"([a-z][a-z0-9+]+)://", re.I)
_DOWNLOADS = ("http", "https")
_OPEN_SECONDS = 10.0
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
_MAC_CAMERA_RATES = ("30", "30000/1001", "25", "60", "15")
# PyAV 18 refuses a file whose tags are not UTF-8, unless told. PyAV 19 reads it, and has no such argument.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}


class NotThereError(LayercastError):
    """A live source that may yet appear."""


@dataclass(frozen=True, slots=True)
class Input:
    name: str
    """For messages: a URL comes without its password, path and query, which may hold a stream key."""
    location: str
    kind: Kind
    format: str | None = None
    is_network: bool = False

    @property
    def is_device(self) -> bool:
        return self.kind == "live" and not self.is_network

    def open(self, options: VideoOptions) -> tuple[InputContainer, VideoStream]:
        container = self._open_container(options)
        try:
            return container, self._video_stream(container)
        except BaseException:
            container.close()
            raise

    def _open_container(self, options: VideoOptions) -> InputContainer:
        read_timeout = STALL_SECONDS if self.kind == "live" else 6 * _OPEN_SECONDS
        for settings in self._settings_to_try(options):
            try:
                container: InputContainer = av.open(
                    self.location,
                    "r",
                    format=self.format,
                    options=settings | dict(options.input_options),
                    timeout=(_OPEN_SECONDS, read_timeout) if self.is_network else None,
                    **_ANY_TAGS,
                )
                return container
            except av.FFmpegError as error:
                failure = self._explain(error)
        raise failure

    def _settings_to_try(self, options: VideoOptions) -> list[dict[str, str]]:
        settings = {"max_pixels": str(MAX_PICTURE_PIXELS)}
        if self.kind != "file":
            # The default of five seconds would all become delay.
            settings |= {"analyzeduration": "500000", "overrun_nonfatal": "1", "buffer_size": str(4 << 20)}
        if self.format == raw.FORMAT:
            path = self.location.removeprefix("file:") if self.kind == "file" else None
            settings |= raw.raw_settings(self.name, path, options)
        if self.format == "v4l2" and options.size:
            settings["video_size"] = "{}x{}".format(*options.size)
        if self.format != "avfoundation" or "framerate" in dict(options.input_options):
            return [settings]
        # A Mac's camera opens only at one of its own rates, and FFmpeg's default of 29.97 is seldom one.
        asked = [str(options.frame_rate)] if options.frame_rate else []
        return [settings | {"framerate": rate} for rate in dict.fromkeys([*asked, *_MAC_CAMERA_RATES])]

    def _explain(self, error: av.FFmpegError) -> LayercastError:
        if isinstance(error, av.error.ProtocolNotFoundError):
            return LayercastError(
                f"this build of PyAV cannot read {self.name}; let ffmpeg read it: "
                "ffmpeg -i URL -c copy -f mpegts - | layercast send - ..."
            )
        if self.is_network:
            silent = isinstance(error, av.error.ExitError)
            cause = "nothing arrives" if silent else error.strerror
            waits = self.kind == "live" and (silent or self.location.startswith("udp:"))
            failure = NotThereError if waits else LayercastError
            return failure(f"cannot read {self.name}: {cause}; check the address and that the source runs")
        if self.kind == "live" or self.format == "lavfi" or isinstance(error, PermissionError):
            return LayercastError(f"cannot open {self.name}: {error.strerror}; check it and its options")
        if self.kind == "pipe":
            return LayercastError(f"{self.name} brings no video; pipe in MPEG-TS, Matroska or raw H.264")
        return LayercastError(f"{self.name} is not a video, or is cut short; check that a player opens it")

    def _video_stream(self, container: InputContainer) -> VideoStream:
        if container.format.name in _TEXT_FORMATS:
            raise LayercastError(f"{self.name} is not a video; check that a player opens it")
        moving = [one for one in container.streams.video if not one.disposition & Disposition.attached_pic]
        if not moving:
            holds = "sound but no video" if container.streams.audio else "no video"
            raise LayercastError(f"{self.name} has {holds}; give an input with pictures")
        best = container.streams.best("video")
        stream = next((one for one in moving if one is best), moving[0])
        if stream.codec_context is None:
            raise LayercastError(f"PyAV has no decoder for the video in {self.name}; convert it with ffmpeg")
        if stream.codec_context.width:
            check_picture_size(stream.codec_context.width, stream.codec_context.height, f"{self.name} at")
        return stream


def find_input(source: str | os.PathLike[str], input_format: str | None = None) -> Input:
    text = os.fspath(source)
    if input_format is not None and _is_device_format(input_format):
        return Input(text, text, "pipe" if input_format == "lavfi" else "live", input_format)
    if text == "-":
        if sys.stdin is None or os.isatty(0):
            raise LayercastError("standard input is a terminal; pipe a video in, or name a file")
        if sys.platform == "linux" and stat.S_ISREG(os.fstat(0).st_mode):
            # As a file it can seek, which an MP4 with its index at the end needs.
            return Input("standard input", "file:/dev/stdin", "file", input_format)
        return Input("standard input", "pipe:0", "pipe", input_format)
    if (url := _URL.match(text)) and url[1].lower() != "file":
        kind: Kind = "pipe" if url[1].lower() in _DOWNLOADS else "live"
        return Input(_without_secrets(text), text, kind, input_format, is_network=True)
    return _local_input(text.removeprefix("file://"), input_format)


def _local_input(path: str, input_format: str | None) -> Input:
    try:
        status = os.stat(path)
    except OSError as error:
        raise LayercastError(f"cannot read {path}: {error.strerror}; check the path") from None
    if stat.S_ISDIR(status.st_mode):
        raise LayercastError(f"{path} is a directory; name a video file")
    if stat.S_ISCHR(status.st_mode):
        return Input(path, path, "live", input_format or "v4l2")
    if stat.S_ISREG(status.st_mode) and not status.st_size:
        raise LayercastError(f"{path} is empty; name a video file")
    # Without the prefix, FFmpeg takes what precedes a colon for a protocol.
    location = f"file:{os.path.abspath(path)}"
    if path.lower().endswith(raw.SUFFIXES):
        input_format = input_format or raw.FORMAT
    if path.lower().endswith(".sdp"):
        return Input(path, location, "live", input_format, is_network=True)
    return Input(path, location, "file" if stat.S_ISREG(status.st_mode) else "pipe", input_format)


def _is_device_format(name: str) -> bool:
    try:
        demuxer = av.ContainerFormat(name, "r")
    except ValueError:
        raise LayercastError(
            f"PyAV has no input format {name!r}; try v4l2, avfoundation, dshow, x11grab, h264 or mpegts"
        ) from None
    return bool(demuxer.no_file) and name not in ("rtsp", "rtp", "image2")


def _without_secrets(url: str) -> str:
    try:
        parts = urlsplit(url)
    except ValueError:
        raise LayercastError("the input is not a valid URL; write it as SCHEME://HOST:PORT/PATH") from None
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
