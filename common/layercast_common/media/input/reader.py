"""An input as one run of GOPs, across loops of a file and the comings and goings of a live source."""

import gc
import os
import threading
import time
from collections.abc import Callable, Iterator
from typing import Self

from av.video.frame import VideoFrame

from layercast_common.errors import LayercastError
from layercast_common.events import Notice, log_notice
from layercast_common.media.input.demuxing import Reading
from layercast_common.media.input.opening import NotThereError, find_input
from layercast_common.media.model import CLOCK, Gop
from layercast_common.media.options import VideoOptions

_RETRY_SECONDS = 0.5


class VideoReader:
    """Iterate once for the GOPs, whose times start at zero. Only `stop` may be called from another thread."""

    def __init__(
        self, source: str | os.PathLike[str], options: VideoOptions, on_notice: Callable[[Notice], None]
    ) -> None:
        self._input = find_input(source, options.input_format)
        self.name, self.kind = self._input.name, self._input.kind
        if options.loop and self.kind != "file":
            raise LayercastError(f"{self.name} cannot be read twice; drop --loop")
        self._options, self._on_notice = options, on_notice
        self.on_original: Callable[[VideoFrame], None] | None = None
        """Gets each picture of a pipe or a live source before it is encoded. A file has `read_originals`."""
        self._stop = threading.Event()
        self._said: set[str] = set()
        self._waited_before = 0.0
        # A live source is opened by the thread that reads it, since it may keep that thread waiting.
        self._reading = self._open() if self.kind == "file" else None
        self.seconds = self._reading.seconds if self._reading else None
        """The length that a file states, if it does."""

    @property
    def encodes(self) -> bool:
        """False while the pictures are passed on as they are."""
        return self._reading is None or self._reading.encodes

    @property
    def waited(self) -> float:
        """Seconds spent waiting for the input, as opposed to working on it."""
        return self._waited_before + (self._reading.waited if self._reading else 0)

    def skip_gop(self) -> None:
        """Leave a GOP's worth of pictures unencoded."""
        if self._reading is not None:
            self._reading.skip_gop()

    def stop(self) -> None:
        """End the iteration soon, after the pictures that have been read."""
        self._stop.set()

    def close(self) -> None:
        if self._reading is not None:
            self._reading.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Gop]:
        end, last_seen = 0, None
        try:
            reading = self._reading or self._await_source(returning=False)
            while reading is not None:
                self._reading, offset = reading, None
                for gop in reading.gops():
                    if offset is None:
                        away = time.monotonic() - last_seen - gop.seconds if last_seen else 0
                        offset = end + (max(0, round(away * CLOCK)) if self.kind == "live" else 0)
                    end, last_seen = offset + gop.end, time.monotonic()
                    yield gop.shifted(offset)
                if offset is None and self.kind != "live" and not self._stop.is_set():
                    raise LayercastError(
                        f"{self.name} has no picture that decodes; check that a player shows it"
                    )
                reading.close()
                reading = self._next_reading(reading)
        finally:
            self.close()

    def _next_reading(self, last: Reading) -> Reading | None:
        if self._stop.is_set() or not (self._options.loop or self.kind == "live"):
            return None
        self._waited_before += last.waited
        last.waited = 0
        if last.may_filter:
            gc.collect()  # PyAV's filter graphs are reference cycles, and hold their frames.
        if self._options.loop:
            return self._open()
        self._on_notice(Notice("source-lost", f"{self.name} has stopped; waiting for it to come back"))
        reading = self._await_source(returning=True)
        if reading is not None:
            self._on_notice(Notice("source-back", f"{self.name} is back", warning=False))
        return reading

    def _await_source(self, *, returning: bool) -> Reading | None:
        began = time.monotonic()
        try:
            while not self._stop.wait(_RETRY_SECONDS if returning else 0):
                try:
                    return self._open()
                except LayercastError as error:
                    if not returning and not isinstance(error, NotThereError):
                        raise
                    if not returning:
                        self._say_once(Notice("source-absent", f"{error}; still waiting"))
                        self._stop.wait(_RETRY_SECONDS)
            return None
        finally:
            self._waited_before += time.monotonic() - began

    def _open(self) -> Reading:
        return Reading(self._input, self._options, self._say_once, self._stop.is_set, self.on_original)

    def _say_once(self, notice: Notice) -> None:
        if notice.kind not in self._said:
            self._said.add(notice.kind)
            self._on_notice(notice)


def open_video(
    source: str | os.PathLike[str],
    options: VideoOptions | None = None,
    on_notice: Callable[[Notice], None] = log_notice,
) -> VideoReader:
    """A file made by `encode` comes as it is. Other input is encoded, or with `copy` layered as it stands."""
    return VideoReader(source, options or VideoOptions(), on_notice)
