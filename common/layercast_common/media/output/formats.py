"""The formats of a recording. Each turns GOPs into bytes that are playable wherever they stop."""

import contextlib
from pathlib import Path
from typing import Protocol

import av

from layercast_common.errors import LayercastError, MalformedError
from layercast_common.media import nal
from layercast_common.media.model import CLOCK, Gop
from layercast_common.media.output.fragments import Fragmenter
from layercast_common.media.output.mux import Muxer, Sampler

SUFFIXES = {
    ".mp4": "mp4",
    ".m4v": "mp4",
    ".mov": "mp4",
    ".mkv": "mkv",
    ".ts": "ts",
    ".m2ts": "ts",
    ".264": "h264",
    ".h264": "h264",
}


class Format(Protocol):
    def add(self, gop: Gop) -> bytes: ...

    def finish(self) -> bytes: ...


def format_of(path: Path) -> str:
    if path.suffix.lower() not in SUFFIXES:
        if path.is_fifo() or path.is_char_device():
            return "ts"
        raise LayercastError(f"cannot tell a format from the name {path}; end it in .mp4, .mkv, .ts or .264")
    return SUFFIXES[path.suffix.lower()]


def new_format(name: str, *, live: bool = False) -> Format:
    """For a `live` reader, a long gap in the sound is not filled: playing the silence would add delay."""
    if name == "mp4":
        return _Mp4()
    return _RawH264() if name == "h264" else _Streamed(name, live)


class _Mp4:
    def __init__(self) -> None:
        self._fragmenter = Fragmenter()
        self._begun = False

    def add(self, gop: Gop) -> bytes:
        fragment = self._fragmenter.add(gop)
        init, self._begun = b"" if self._begun else fragment.init, True
        return init + fragment.data

    def finish(self) -> bytes:
        return b""


class _RawH264:
    """Adds a parameter set only where the file lacks it, so that a whole stream is kept unit for unit."""

    def __init__(self) -> None:
        self._written = nal.ParameterSets()

    def add(self, gop: Gop) -> bytes:
        if not gop.frames:
            return b""
        frames = [[unit.data for unit in frame.units] for frame in gop.frames]
        lacking = any(unit not in self._written for unit in gop.parameter_sets)
        frames[0] = gop.access_unit(0) if lacking else frames[0]
        units = [unit for frame in frames for unit in frame]
        self._written.update(units)
        return nal.join(units)

    def finish(self) -> bytes:
        return b""


class _Collector:
    """A file that cannot seek, so that a muxer never counts on going back."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []
        self.has_begun = False

    def write(self, data: bytes) -> int:
        self._parts.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        parts, self._parts = self._parts, []
        self.has_begun |= bool(parts)
        return b"".join(parts)


class _Streamed:
    # An interleaving delta of one microsecond makes the muxer hold nothing back.
    _COMMON = {"flush_packets": "1", "max_interleave_delta": "1"}  # noqa: RUF012
    _TS_LEAD = CLOCK
    """MPEG-TS has no negative times, and the first decode time is one."""

    def __init__(self, name: str, live: bool) -> None:
        self._is_ts = name == "ts"
        self._sampler, self._collector = Sampler(live=live), _Collector()
        self._muxer: Muxer | None = None

    def add(self, gop: Gop) -> bytes:
        try:
            self._muxer = self._muxer or self._open(gop)
            for sample in self._sampler.samples(gop):
                if sample.pts >= 0:
                    self._muxer.write(sample.shifted(self._TS_LEAD if self._is_ts else 0))
        except av.FFmpegError as error:
            if not self._collector.has_begun:
                self._forget_muxer()
                self._collector = _Collector()
            raise MalformedError(f"a GOP does not fit in the output: {error.strerror}") from None
        return self._collector.take()

    def finish(self) -> bytes:
        self._forget_muxer()
        return self._collector.take()

    def _forget_muxer(self) -> None:
        """One whose header has failed is of no further use, and the next GOP may do better."""
        muxer, self._muxer = self._muxer, None
        if muxer is not None:
            with contextlib.suppress(av.FFmpegError):
                muxer.close()

    def _open(self, first: Gop) -> Muxer:
        if self._is_ts:
            options = {"omit_video_pes_length": "0", "pes_payload_size": "0"}
            return Muxer(self._collector, "mpegts", self._COMMON | options, first)
        return Muxer(self._collector, "matroska", self._COMMON | {"cluster_time_limit": "250"}, first)
