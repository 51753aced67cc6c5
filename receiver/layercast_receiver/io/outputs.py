"""Where GOPs go. Each output has a thread and a bounded queue, so that none can hold up the receiver."""

import contextlib
import sys
import threading
import time
from collections import deque
from collections.abc import Callable

from layercast_common.errors import LayercastError, MalformedError
from layercast_common.events import Notice, limited, log_notice
from layercast_common.files import is_special
from layercast_common.media.model import Gop
from layercast_common.net.address import parse_url
from layercast_receiver.io.recording import Recording
from layercast_receiver.io.sinks import PipeSink, Sink, UdpSink

LIVE_GOPS = 8
"""A player that falls behind should come back to the present."""
FILE_GOPS = 256

_MOST_BYTES = 64 << 20
_USUAL_SECONDS, _LEAST_WEIGHT = 0.25, 1 / 16
"""A shorter GOP counts for less of a queue's capacity: a mended chain releases a second or two at once."""
_IDLE_SECONDS = 0.5


class GopQueue:
    """Between the pipeline and one reader, in any thread. It never gives a GOP without the one it builds on.

    When it is full, the oldest GOP is dropped, and with it those that build on it. Until the next key GOP,
    its reader then gets only what stands alone: the sound and the small picture.
    """

    def __init__(
        self, capacity: int, on_drop: Callable[[], None], on_put: Callable[[], None] = lambda: None
    ) -> None:
        self._capacity, self._on_drop, self._on_put = capacity, on_drop, on_put
        self._gops: deque[tuple[Gop, int, float]] = deque()
        self._bytes, self._weight = 0, 0.0
        self._changed = threading.Condition()
        self._ended = self._in_chain = self._lacks_key = self._has_begun = self._is_stuck = False
        self.between_streams = False
        self.can_skip = False
        """Its reader can pass quickly through the past of a chain, and so needs no new key picture."""
        self.error: Exception | None = None
        """Why its reader has given up."""

    @property
    def wants_key(self) -> bool:
        """A key picture costs the whole room, so none is wanted for a reader that has stopped reading."""
        return self._lacks_key and not self._is_stuck

    def put(self, gop: Gop) -> None:
        size = gop.video_bytes + sum(map(len, gop.sound.packets if gop.sound else ()))
        with self._changed:
            while self._gops and (self._weight >= self._capacity or self._bytes + size > _MOST_BYTES):
                self._is_stuck = True
                self._drop_oldest()
            self.between_streams, self._lacks_key = False, not (gop.is_key or self._in_chain)
            if self._lacks_key and gop.link:
                if self._has_begun:
                    self._on_drop()
                if not gop.link.base:
                    return
                gop = gop.prefix(gop.link.base)
            self._in_chain = gop.can_be_built_on
            self._has_begun |= self._in_chain
            weight = min(max(gop.seconds / _USUAL_SECONDS, _LEAST_WEIGHT), 1)
            self._gops.append((gop, size, weight))
            self._bytes, self._weight = self._bytes + size, self._weight + weight
            self._changed.notify()
        self._on_put()

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify()

    @property
    def is_exhausted(self) -> bool:
        return self._ended and not self._gops

    def get(self, timeout: float | None = None) -> Gop | None:
        """Waits. None once the queue has ended and is empty, or after `timeout`."""
        with self._changed:
            self._is_stuck = False
            self._changed.wait_for(lambda: self._gops or self._ended, timeout)
            return self._pop() if self._gops else None

    def break_chain(self) -> None:
        """The GOP that was taken last is lost, so its reader must wait for a key GOP."""
        with self._changed:
            while self._gops and not self._gops[0][0].is_key:
                self._pop()
                self._on_drop()
            self._in_chain &= bool(self._gops)

    def _drop_oldest(self) -> None:
        self._pop()
        self._on_drop()
        self.break_chain()

    def _pop(self) -> Gop:
        gop, size, weight = self._gops.popleft()
        self._bytes, self._weight = self._bytes - size, self._weight - weight if self._gops else 0.0
        return gop


class Output(GopQueue):
    """A queue that a thread of its own writes to `sink`."""

    def __init__(
        self, name: str, sink: Sink, capacity: int, on_notice: Callable[[Notice], None] = log_notice
    ) -> None:
        slow = Notice("slow-output", f"{name} is not keeping up, so whole GOPs are dropped")
        super().__init__(capacity, lambda: self._drop(slow))
        self.name, self.sink = name, sink
        self._say = limited(on_notice, time.monotonic)
        self.is_live = capacity < FILE_GOPS
        self.written = self.dropped = 0
        # A daemon, because a write to a pipe that nobody reads cannot be interrupted.
        self._thread = threading.Thread(target=self._run, name="layercast-output", daemon=True)
        self._thread.start()

    @property
    def wants_key(self) -> bool:
        return super().wants_key or self.sink.wants_key

    @property
    def files(self) -> list[str]:
        """Those that it has written."""
        return list(map(str, self.sink.files)) if isinstance(self.sink, Recording) else []

    def close(self, patience: float) -> None:
        """Write what is queued, and give up after `patience` seconds without progress."""
        self.end()
        written = -1
        while self._thread.is_alive() and written != self.written:
            written = self.written
            self._thread.join(patience)
        if self._thread.is_alive():
            self._say(Notice("stuck-output", f"{self.name} has stopped reading; the last GOPs are lost"))

    def _run(self) -> None:
        try:
            with contextlib.closing(self.sink):
                while not self.is_exhausted:
                    was_between_streams = self.between_streams
                    if (gop := self.get(_IDLE_SECONDS)) is not None:
                        self._write(gop)
                    elif was_between_streams:
                        self.sink.end_stream()
        except Exception as error:
            self.error = error

    def _write(self, gop: Gop) -> None:
        try:
            self.sink.write(gop)
            self.written += 1
        except MalformedError as error:
            self._drop(Notice("unfit-gop", f"{self.name} skips a GOP: {error}"))
            self.break_chain()

    def _drop(self, why: Notice) -> None:
        self.dropped += 1
        self._say(why)


def open_output(
    target: str, format_name: str | None = None, interface: str | None = None, *, overwrite: bool = False
) -> Output:
    """`target` is a file, - for standard output, or a udp:// address."""
    if target == "-":
        if sys.stdout.isatty():
            raise LayercastError("standard output is a terminal; pipe it to a player, or use --play")
        name = "standard output"
        return Output(name, PipeSink(name, sys.stdout.fileno(), format_name or "ts"), LIVE_GOPS)
    if target.lower().startswith("udp://"):
        return Output(target, UdpSink(parse_url(target), interface), LIVE_GOPS)
    if "://" in target:
        raise LayercastError("an output is a file, - or udp://; for other protocols, pipe - into ffmpeg")
    recording = Recording(target, format_name, overwrite=overwrite)
    return Output(target, recording, LIVE_GOPS if is_special(target) else FILE_GOPS)
