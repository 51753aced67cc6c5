"""An input as one run of GOPs, across loops of a file and the comings and goings of a live source."""

import contextlib
import gc
import os
import threading
from collections.abc import Callable, Iterator
from typing import Self

import av

from layercast_common.errors import LayercastError
from layercast_common.events import Notice, log_notice
from layercast_common.media.model import Gop
from layercast_sender.media.input import devices
from layercast_sender.media.input.converting import Converter
from layercast_sender.media.input.following import Follower
from layercast_sender.media.input.opening import find_input
from layercast_sender.media.options import VideoOptions


class VideoReader:
    """Iterate once for the GOPs, whose times start at zero. Only `stop` may be called from another thread."""

    def __init__(
        self, source: str | os.PathLike[str], options: VideoOptions, on_notice: Callable[[Notice], None]
    ) -> None:
        self._stop = threading.Event()
        with contextlib.ExitStack() as self._held:
            if options.screen:
                self.input = devices.find_screen(options, on_notice, self._held)
            else:
                self.input = find_input(source, options)
            self.name, self.kind, self.input.say = self.input.name, self.input.kind, _once(on_notice)
            self._sound = devices.find_sound(options.sounds, self.input) if options.sounds else None
            if options.loop and self.kind != "file":
                raise LayercastError(f"{self.name} cannot be read twice; drop --loop")
            self._begin(Converter)
            # Any other input is opened by whoever reads it, since it may keep them waiting.
            self.seconds = self._converter.open().seconds if self.kind == "file" else None
            """The length that a file states, if it does."""
            self._held = self._held.pop_all()

    @property
    def encodes(self) -> bool:
        """False while the pictures are passed on as they are."""
        return self._converter.encodes

    @property
    def captured(self) -> float | None:
        """By `clock`, of the live picture that completed the latest GOP."""
        return self._converter.captured if self.input.is_live else None

    def skip_gop(self) -> None:
        """Leave a GOP's worth of pictures unencoded."""
        if self._converter.transcoder is not None:
            self._converter.transcoder.skip_gop()

    def stop(self) -> None:
        """End the iteration soon, after the pictures that have been read."""
        self._stop.set()

    def close(self) -> None:
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Gop]:
        with contextlib.closing(self):
            try:
                yield from self._read()
            except av.FFmpegError as error:
                cause = f"cannot convert {self.name}: {error.strerror}"
                raise LayercastError(f"{cause}; convert it with ffmpeg") from None

    def _read(self) -> Iterator[Gop]:
        source, offset = self.input, 0
        # Only a sender cares whether a pipe keeps it waiting.
        if source.is_live or (source.kind == "pipe" and source.options.control):
            self._begin(Follower)
        while True:
            for gop in self._converter.gops(self._stop.is_set):
                yield gop.shifted(offset)
            if not self._stop.is_set():
                self._converter.check_end()
            if self._stop.is_set() or not source.options.loop:
                return
            offset += self._converter.end
            self.close()
            if self._converter.has_filters:
                gc.collect()  # PyAV's filter graphs are reference cycles, and hold their frames.
            self._begin(Converter)

    def _begin(self, kind: type[Converter]) -> None:
        self._converter = kind(self.input, self._sound)
        self._held.callback(self._converter.close)


def _once(on_notice: Callable[[Notice], None]) -> Callable[[Notice], None]:
    """An input may come and go many times. Anything else is news only once."""
    said: set[str] = set()

    def say(notice: Notice) -> None:
        if notice.kind not in said or notice.kind.endswith(("-lost", "-back")):
            said.add(notice.kind)
            on_notice(notice)

    return say


def open_video(
    source: str | os.PathLike[str],
    options: VideoOptions | None = None,
    on_notice: Callable[[Notice], None] = log_notice,
) -> VideoReader:
    """A file made by `encode` comes as it is. Other input is encoded, or with `copy` layered as it stands."""
    return VideoReader(source, options or VideoOptions(), on_notice)
