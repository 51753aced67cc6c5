"""The bytes of a pipe, a program or a socket on their way to FFmpeg's demuxer.

Handing them over ourselves tells when each arrived and when a transport stream changes its tracks, and
lets a new demuxer go on where the last one stopped.
"""

import bisect
import contextlib
import os
import subprocess
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from typing import IO

import av

from layercast_common.net.loop import clock
from layercast_sender.media.input.opening import CHUNK, Input
from layercast_sender.media.input.programs import ProgramTables, is_transport_stream

_SNIFFED_BYTES = 188
_REMEMBERED_CHUNKS = 4096
_SCHEMES = ("udp", "tcp", "http", "https")
_JPEG = b"\xff\xd8\xff"
_PLAYLISTS = (b"#EXTM3U", b"<?xml", b"<MPD", b"v=0")


class Tap:
    """A file for `av.open`. It ends early where the watched program changes, and `restart` goes on."""

    def __init__(self, source: Input, stopped: Callable[[], bool]) -> None:
        self._source, self._stopped = source, stopped
        self.name = "" if source.is_network else source.location
        """FFmpeg guesses a format from a name's ending too."""
        self.format: str | None = None
        """Where the first bytes tell, and FFmpeg would want many more."""
        self.tables: ProgramTables | None = None
        self.changed = self.ended = self.is_download = False
        self._process: subprocess.Popen[bytes] | None = None
        self.failure: av.FFmpegError | OSError | None = None
        self._arrivals: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED_CHUNKS)
        """Where each chunk starts in what this demuxer was given, and when it came."""
        self._given, self._held, self._held_since = 0, b"", 0.0
        self._cleanup = contextlib.ExitStack()
        self._chunks: Iterator[bytes] = iter(())

    @staticmethod
    def suits(source: Input) -> bool:
        if source.is_network:
            return source.location.partition(":")[0].lower() in _SCHEMES
        return bool(source.command) or (source.kind == "pipe" and source.format != "lavfi")

    def open(self) -> bool:
        """Waits for the first bytes. False if FFmpeg must fetch this itself, to seek or to follow links."""
        source = self._source
        self._chunks = self._run() if source.command else self._fetch() if source.is_network else self._pipe()
        while len(self._held) < _SNIFFED_BYTES and self._receive():
            pass
        if self.failure and not self._held:
            raise source.explain(self.failure)
        if is_transport_stream(self._held) or source.format == "mpegts":
            self.format, self.tables = "mpegts", ProgramTables()
            return True
        if self._held.startswith(_JPEG):
            self.format = "mjpeg"
        is_playlist = self._held.lstrip(b"\xef\xbb\xbf").startswith(_PLAYLISTS)
        is_direct = source.is_http and (self.is_download or is_playlist)
        self.is_download &= not is_playlist
        return not is_direct

    def restart(self) -> None:
        self.changed, self._given, self.tables = False, 0, self.tables and ProgramTables()
        self._arrivals.clear()

    def read(self, size: int) -> bytes:
        if self.changed or not (self._held or self._receive()):
            return b""
        if self.tables and (change := self.tables.feed(self._held[:size])) is not None:
            self.changed, size = True, change
        data, self._held = self._held[:size], self._held[size:]
        self._arrivals.append((self._given, self._held_since))
        self._given += len(data)
        return data

    def arrival(self, position: int | None) -> float:
        """When the byte at this place came, or else the latest."""
        after = bisect.bisect(self._arrivals, position or 0, key=lambda chunk: chunk[0])
        return self._arrivals[after - 1][1] if after and position is not None else self._held_since

    def interrupt(self) -> None:
        """From any thread."""
        if self._process is not None:
            self._process.kill()

    def close(self) -> None:
        self.interrupt()
        self._cleanup.close()

    def _receive(self) -> bool:
        try:
            data = next(self._chunks, b"")
        except (av.FFmpegError, OSError) as error:
            data, self.failure = b"", error
        self._held, self._held_since, self.ended = self._held + data, clock(), not data
        return bool(data)

    def _pipe(self) -> Iterator[bytes]:
        is_stdin = self._source.location == "pipe:0"
        path = 0 if is_stdin else self._source.location.removeprefix("file:")
        pipe = self._cleanup.enter_context(open(path, "rb", buffering=0, closefd=not is_stdin))  # noqa: SIM115
        yield from _chunks(pipe)

    def _run(self) -> Iterator[bytes]:
        complaints = self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        stdin, device = subprocess.DEVNULL, self._source.device
        if device and device.stdin:
            self._cleanup.callback(os.close, stdin := device.stdin())
        # In a session of its own, Ctrl-C does not reach it before us and look like a fault.
        process = self._process = self._cleanup.enter_context(
            subprocess.Popen(
                self._source.command,
                stdin=stdin,
                stdout=subprocess.PIPE,
                stderr=complaints,
                bufsize=0,
                start_new_session=True,
            )
        )
        assert process.stdout is not None
        yield from _chunks(process.stdout)
        process.wait()
        complaints.seek(0)
        said = complaints.read(CHUNK).decode(errors="replace").strip().splitlines()
        raise ChildProcessError(None, said[-1] if said else "its program has ended")

    def _fetch(self) -> Iterator[bytes]:
        is_udp = self._source.location.lower().startswith("udp:")
        while True:
            container = self._cleanup.enter_context(self._source.open_bytes())
            self.is_download = bool(container.size)
            try:
                yield from (bytes(packet) for packet in container.demux() if packet.size)
                return
            except (av.error.ExitError, av.error.TimeoutError):
                # A still screen sends nothing, and its next picture builds on the decoder that we have.
                if not is_udp or self.tables is None or self._stopped():
                    raise
            self._cleanup.close()


def _chunks(pipe: IO[bytes]) -> Iterator[bytes]:
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, CHUNK)
    return iter(lambda: pipe.read(CHUNK), b"")
