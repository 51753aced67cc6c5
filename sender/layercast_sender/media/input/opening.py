"""Opening what the user names as input: a file, a pipe, a device or a network address."""

import errno
import os
import re
import shutil
import stat
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, Literal

import av
from av.container import InputContainer
from av.stream import Disposition, Stream
from av.video.stream import VideoStream

from layercast_common.errors import LayercastError
from layercast_common.events import Notice
from layercast_common.limits import MAX_PICTURE_PIXELS
from layercast_sender.media.capture.device import Device, NotThereError
from layercast_sender.media.input import network
from layercast_sender.media.input.settings import (
    RAW_FORMAT,
    RAW_SUFFIXES,
    raw_settings,
    refuse_unused,
    unused,
)
from layercast_sender.media.options import VideoOptions, check_picture_size

Kind = Literal["file", "pipe", "live"]
"""A pipe waits while nobody reads it. A live source does not, and may come back after it has gone."""

STALL_SECONDS = 3.0
CHUNK = 1 << 20
"""Bytes read at once. A raw picture comes in few pieces, each of which waits for Python's lock."""
DEVICES = ("alsa", "avfoundation", "dshow", "gdigrab", "jack", "lavfi", "oss", "pulse", "v4l2", "x11grab")

_DOWNLOADS = ("http", "https")
_OPEN_SECONDS = 10.0
_NO_PLAYLIST = {"live_start_index": "refuse"}
"""An invalid value, which stops FFmpeg's HLS reader before it follows a link."""
_REFUSALS = (av.error.HTTPUnauthorizedError, av.error.HTTPForbiddenError)
_WEB_REFUSALS = (av.error.HTTPClientError, av.error.InvalidDataError)
_ABSENT_DEVICE = (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.EBUSY, errno.EIO)
_CAMERA_PATHS = ("/dev/video", "/dev/v4l/")
_INSTALL_FFMPEG = {"darwin": "brew install ffmpeg", "win32": "winget install ffmpeg"}
_EXTRAS = Disposition.comment | Disposition.visual_impaired | Disposition.hearing_impaired | Disposition.dub
_TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")
_MAC_CAMERA_RATES = ("30", "30000/1001", "25", "60", "15")
# PyAV 18 refuses a file whose tags are not UTF-8, unless told. PyAV 19 reads it, and has no such argument.
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}


@dataclass(slots=True)
class Input:
    """What to read and how. Everything that reads it shares this one object."""

    name: str
    """For messages: a URL comes without its password, path and query, which may hold a stream key."""
    location: str
    kind: Kind
    format: str | None = None
    options: VideoOptions = field(default_factory=VideoOptions)
    is_live: bool = False
    """A pipe or a web address can turn out to be."""
    waited: float = 0.0
    """Seconds for which a `Connection` has had nothing to give."""
    is_network: bool = False
    is_sound: bool = False
    """Only its sound is wanted."""
    is_screen: bool = False
    rate: Fraction | None = None
    """The frame rate that a device was asked for."""
    device: Device | None = None
    has_moved: Callable[[], bool] = lambda: False
    again: "Callable[[], Input] | None" = None
    """Finds a monitor or a window where it is now."""
    say: Callable[[Notice], None] = lambda notice: None

    def __post_init__(self) -> None:
        self.is_live |= self.kind == "live"

    @property
    def is_device(self) -> bool:
        return self.kind == "live" and not self.is_network

    @property
    def is_http(self) -> bool:
        return self.is_network and self.kind == "pipe"

    @property
    def command(self) -> tuple[str, ...]:
        return self.device.command if self.device else ()

    def open_container(self, file: Any = None, known_format: str | None = None) -> InputContainer:
        """From `file`, if its bytes are read already."""
        for settings in self._settings_to_try():
            try:
                return self._open(file, known_format, settings | self._stated)
            except av.FFmpegError as error:
                failure = self.explain(error)
        raise failure

    def check_options(self, format_name: str | None) -> None:
        protocols = [self.location.partition(":")[0].lower()]
        if protocols[0] in (*_DOWNLOADS, "rtmp", "rtmps", "tls"):
            protocols += ["tcp", "tls"]
        if not self.command:
            refuse_unused(self.options.input_options, self.name, format_name, protocols)

    @property
    def _stated(self) -> dict[str, str]:
        own = network.settings_for(self.location) if self.is_network else {}
        return {**own, **(self.device.settings if self.device else {}), **self.options.input_options}

    def _open(self, file: Any, known_format: str | None, settings: dict[str, str]) -> InputContainer:
        timeout = None if file else self._timeouts(6 * _OPEN_SECONDS)
        opener = partial(av.open, mode="r", timeout=timeout, buffer_size=CHUNK, **_ANY_TAGS)
        try:
            guarded = settings | _NO_PLAYLIST if self.is_http else settings
            return opener(file or self.location, format=self.format or known_format, options=guarded)
        except av.error.ArgumentError:
            if file or not self.is_http:
                raise
        return opener(
            network.after_redirects(self.location, settings),
            format="hls",
            options=settings | {"http_persistent": "0", "http_multiple": "0"},
            io_open=lambda url, _, more: network.Linked(url, settings | more),
        )

    def open_bytes(self) -> InputContainer:
        """FFmpeg's protocol alone: its packets are the bytes as they come."""
        settings = self._stated | {"raw_packet_size": str(1 << 16)}
        return av.open(self.location, "r", "data", settings, timeout=self._timeouts(_OPEN_SECONDS))

    def _timeouts(self, download_stall: float) -> tuple[float, float] | None:
        return (_OPEN_SECONDS, download_stall if self.is_http else STALL_SECONDS) if self.is_network else None

    def _settings_to_try(self) -> list[dict[str, str]]:
        options = self.options
        # A transport stream's tracks stay the same ones when a new table moves them to other PIDs.
        settings = {"max_pixels": str(MAX_PICTURE_PIXELS), "merge_pmt_versions": "1"}
        if self.kind != "file":
            # The default of five seconds would all become delay.
            settings["analyzeduration"] = "500000"
        if self.is_screen:
            settings |= {"analyzeduration": "1", "fpsprobesize": "0"}  # Its rate is known.
        if self.is_sound and self.kind != "file":
            # FFmpeg listens to seconds of a WAV in case it hides another format.
            settings["max_probe_packets"] = "2"
            settings["max_size"] = "1920"  # Bytes in each piece of one: 10 ms, where FFmpeg waits for 85.
        if self.format == RAW_FORMAT:
            path = self.location.removeprefix("file:") if self.kind == "file" else None
            settings |= raw_settings(self.name, path, options)
        if self.format == "v4l2" and options.size:
            settings["video_size"] = "{}x{}".format(*options.size)
        if self.format != "avfoundation" or "framerate" in self._stated or self.is_sound:
            return [settings]
        # A Mac's camera opens only at one of its own rates, and FFmpeg's default of 29.97 is seldom one.
        asked = [str(options.frame_rate)] if options.frame_rate else []
        return [settings | {"framerate": rate} for rate in dict.fromkeys([*asked, *_MAC_CAMERA_RATES])]

    def lacks(self, message: str) -> LayercastError:
        """The error for a track that is not there, which a live source may yet add."""
        return NotThereError(message) if self.kind == "live" else LayercastError(message)

    def broke_off(self, cause: str | None) -> LayercastError:
        return LayercastError(f"the download of {self.name} broke off ({cause}); try again")

    def explain(self, error: av.FFmpegError | OSError) -> LayercastError:
        if isinstance(error, av.error.ProtocolNotFoundError):
            return LayercastError(
                f"this build of PyAV cannot read {self.name}; let ffmpeg read it: "
                "ffmpeg -i URL -c copy -f mpegts - | layercast send - ..."
            )
        fault = self.is_network and network.certificate_fault(error.filename or "", self._stated)
        if fault:
            return LayercastError(
                f"the certificate of {self.name} is not trusted: {fault}; if it is your own, name its file "
                "in SSL_CERT_FILE or with --input-option ca_file=FILE"
            )
        if self.is_network:
            cause = "nothing arrives" if isinstance(error, av.error.ExitError) else error.strerror
            # A relay answers "not found" until its stream is published, but a web server means it.
            refused = isinstance(error, _REFUSALS + (_WEB_REFUSALS if self.is_http else ()))
            failure = LayercastError if refused or error.errno == errno.EINVAL else NotThereError
            advice = "the address and that the source runs"
            if isinstance(error, _REFUSALS):
                advice = "the name and password in the address"
            return failure(f"cannot read {self.name}: {cause}; check {advice}")
        if self.kind == "live" or self.format == "lavfi" or isinstance(error, PermissionError):
            absent = self.kind == "live" and (error.errno in _ABSENT_DEVICE or bool(self.command))
            failure = NotThereError if absent else LayercastError
            return failure(f"cannot open {self.name}: {error.strerror}; check it and its options")
        if self.is_sound:
            return LayercastError(f"{self.name} has no sound that can be read; check that a player opens it")
        if self.kind == "pipe":
            return LayercastError(f"{self.name} brings no video; pipe in MPEG-TS, Matroska or raw H.264")
        return LayercastError(f"{self.name} is not a video, or is cut short; check that a player opens it")

    def video_stream(self, container: InputContainer, streams: list[Stream]) -> VideoStream:
        if container.format.name in _TEXT_FORMATS:
            raise LayercastError(f"{self.name} is not a video; check that a player opens it")
        pictures = [one for one in streams if isinstance(one, VideoStream)]
        moving = [one for one in pictures if not one.disposition & Disposition.attached_pic]
        if not moving:
            holds = "sound but no video" if container.streams.audio else "no video"
            raise self.lacks(f"{self.name} has {holds}; give an input with pictures")
        stream = max(
            moving, key=lambda one: (*standing(one), one.codec_context.height if one.codec_context else 0)
        )
        if stream.codec_context is None:
            raise LayercastError(f"PyAV has no decoder for the video in {self.name}; convert it with ffmpeg")
        if stream.codec_context.width:
            check_picture_size(stream.codec_context.width, stream.codec_context.height, f"{self.name} at")
        return stream


def standing(track: Stream) -> tuple[bool, bool]:
    """The main track is the first of the highest standing. FFmpeg's choice goes by the bitrate."""
    return bool(track.disposition & Disposition.default), not track.disposition & _EXTRAS


def is_device(text: str, input_format: str | None) -> bool:
    """Whether it is a camera or a screen."""
    if input_format is not None and _is_device_format(input_format):
        return input_format != "lavfi"
    path = text.removeprefix("file://")
    return path.startswith(_CAMERA_PATHS) or (os.path.exists(path) and stat.S_ISCHR(os.stat(path).st_mode))


def find_input(source: str | os.PathLike[str], options: VideoOptions) -> Input:
    """Refuses the `input_options` that it can tell to be of no use."""
    text, input_format = os.fspath(source), options.input_format
    if input_format is not None and _is_device_format(input_format):
        return device_input(network.without_login(text), Device(input_format, text), options)
    found = replace(_stream_input(text, input_format), options=options)
    found.check_options(found.format)
    return found


def _stream_input(text: str, input_format: str | None) -> Input:
    if text == "-":
        if sys.stdin is None or os.isatty(0):
            raise LayercastError("standard input is a terminal; pipe a video in, or name a file")
        if sys.platform == "linux" and stat.S_ISREG(os.fstat(0).st_mode):
            # As a file it can seek, which an MP4 with its index at the end needs.
            return Input("standard input", "file:/dev/stdin", "file", input_format)
        return Input("standard input", "pipe:0", "pipe", input_format)
    if scheme := network.scheme(text):
        kind: Kind = "pipe" if scheme in _DOWNLOADS else "live"
        return Input(network.name_of(text), scheme + text[len(scheme) :], kind, input_format, is_network=True)
    return _local_input(text.removeprefix("file://"), input_format)


def device_input(name: str, device: Device, options: VideoOptions) -> Input:
    if device.command and options.input_options:
        raise unused(next(iter(options.input_options)), name, None)
    if not device.command and _pyav_format(device.format) is None:
        device = _through_ffmpeg(name, device, {**device.settings, **options.input_options})
    kind: Kind = "pipe" if device.format == "lavfi" else "live"
    found = Input(name, device.location, kind, device.format, options, device=device)
    found.check_options(found.format)
    return found


def _through_ffmpeg(name: str, device: Device, settings: Mapping[str, str]) -> Device:
    """The ffmpeg program reads a device that PyAV lacks."""
    if not ffmpeg_has_device(device.format):
        raise LayercastError(
            f"{name} needs FFmpeg's {device.format} device, which this build of PyAV lacks; install an "
            f"ffmpeg that has it ({_INSTALL_FFMPEG.get(sys.platform, 'apt install ffmpeg')})"
        )
    offered = re.findall(r"(?m)^ +-(\S+)", _ask_ffmpeg("-h", f"demuxer={device.format}"))
    if key := next((key for key in settings if key not in offered), None):
        raise unused(key, name, device.format)
    stated = [word for key, value in settings.items() for word in (f"-{key}", value)]
    quiet = ("ffmpeg", "-nostdin", "-v", "error", "-analyzeduration", "100000")
    # FFmpeg stamps a sound card by estimates that wander. A count of its samples does not.
    sound = ("-af", "asetpts=N/SR/TB", "-c:a", "pcm_s16le")
    plain = ("-c:v", "rawvideo", *sound, "-flush_packets", "1", "-f", "nut", "-")
    command = (*quiet, "-f", device.format, *stated, "-i", device.location, *plain)
    return replace(device, format="nut", location="", settings={}, command=command)


def ffmpeg_has_device(name: str) -> bool:
    names = re.findall(r"(?m)^ D[E ] +(\S+)", _ask_ffmpeg("-devices")) if shutil.which("ffmpeg") else []
    return name in ",".join(names).split(",")


def _ask_ffmpeg(*words: str) -> str:
    done = subprocess.run(["ffmpeg", "-v", "error", *words], stdin=subprocess.DEVNULL, capture_output=True)
    return done.stdout.decode(errors="replace")


def _local_input(path: str, input_format: str | None) -> Input:
    try:
        status = os.stat(path)
    except OSError as error:
        if path.startswith(_CAMERA_PATHS) and isinstance(error, FileNotFoundError):
            return Input(path, path, "live", input_format or "v4l2")
        shown = network.without_login(path)
        raise LayercastError(f"cannot read {shown}: {error.strerror}; check the path") from None
    if stat.S_ISDIR(status.st_mode):
        raise LayercastError(f"{path} is a directory; name a video file")
    if stat.S_ISCHR(status.st_mode):
        return Input(path, path, "live", input_format or "v4l2")
    if stat.S_ISREG(status.st_mode) and not status.st_size:
        raise LayercastError(f"{path} is empty; name a video file")
    # Without the prefix, FFmpeg takes what precedes a colon for a protocol.
    location = f"file:{os.path.abspath(path)}"
    if path.lower().endswith(RAW_SUFFIXES):
        input_format = input_format or RAW_FORMAT
    if path.lower().endswith(".sdp"):
        return Input(path, location, "live", input_format or "sdp", is_network=True)
    return Input(path, location, "file" if stat.S_ISREG(status.st_mode) else "pipe", input_format)


def _pyav_format(name: str) -> av.ContainerFormat | None:
    # The wheel's own ALSA library looks for its configuration where it was built, and finds no device.
    if name == "alsa":
        return None
    try:
        return av.ContainerFormat(name, "r")
    except ValueError:
        return None


def _is_device_format(name: str) -> bool:
    if (demuxer := _pyav_format(name)) is not None:
        return bool(demuxer.no_file) and name not in ("rtsp", "rtp", "image2", "hls")
    if name not in DEVICES and not ffmpeg_has_device(name):
        raise LayercastError(
            f"PyAV has no input format {name!r}; try v4l2, avfoundation, dshow, x11grab, h264 or mpegts"
        )
    return True
