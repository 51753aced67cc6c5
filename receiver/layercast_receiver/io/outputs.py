"""Where GOPs go. Each output has a thread and a bounded queue, so that none can hold up the receiver."""

import contextlib
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable

from layercast_common.errors import LayercastError, MalformedError
from layercast_common.events import Notice, limited
from layercast_common.media.model import Gop
from layercast_common.media.output.recorder import Recorder
from layercast_common.net.address import parse_url
from layercast_receiver.io.sinks import PipeSink, Sink, UdpSink

LIVE_GOPS = 8
"""A player that falls behind should come back to the present."""
FILE_GOPS = 256

_MOST_BYTES = 64 << 20


class GopQueue:
    """Between two threads. When it is full, the oldest GOP is dropped."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._gops: deque[tuple[Gop, int]] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._ended = False
        self.dropped = 0

    def put(self, gop: Gop) -> bool:
        """False if room had to be made."""
        size = gop.video_bytes + sum(map(len, gop.sound.packets if gop.sound else ()))
        with self._changed:
            before = self.dropped
            while self._gops and (len(self._gops) >= self._capacity or self._bytes + size > _MOST_BYTES):
                self._pop()
                self.dropped += 1
            self._gops.append((gop, size))
            self._bytes += size
            self._changed.notify()
            return self.dropped == before

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify()

    def get(self) -> Gop | None:
        """Waits. None once the queue has ended and is empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._gops or self._ended)
            return self._pop() if self._gops else None

    def _pop(self) -> Gop:
        gop, size = self._gops.popleft()
        self._bytes -= size
        return gop


class Output:
    def __init__(self, name: str, sink: Sink, capacity: int, on_notice: Callable[[Notice], None]) -> None:
        self.name, self.sink = name, sink
        self._queue = GopQueue(capacity)
        self._say = limited(on_notice, time.monotonic)
        self._unfit = 0
        self.is_live = capacity < FILE_GOPS
        self.written = 0
        self.error: Exception | None = None
        # A daemon, because a write to a pipe that nobody reads cannot be interrupted.
        self._thread = threading.Thread(target=self._run, name="layercast-output", daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:
        return self._queue.dropped + self._unfit

    def put(self, gop: Gop) -> None:
        if self.error is None and not self._queue.put(gop):
            self._say(Notice("slow-output", f"{self.name} is not keeping up, so whole GOPs are dropped"))

    def close(self, patience: float) -> None:
        """Write what is queued, and give up after `patience` seconds without progress."""
        self._queue.end()
        written = -1
        while self._thread.is_alive() and written != self.written:
            written = self.written
            self._thread.join(patience)
        if self._thread.is_alive():
            self._say(Notice("stuck-output", f"{self.name} has stopped reading; the last GOPs are lost"))

    def _run(self) -> None:
        try:
            with contextlib.closing(self.sink):
                while (gop := self._queue.get()) is not None:
                    self._write(gop)
        except Exception as error:
            self.error = error

    def _write(self, gop: Gop) -> None:
        try:
            self.sink.write(gop)
            self.written += 1
        except MalformedError as error:
            self._unfit += 1
            self._say(Notice("unfit-gop", f"{self.name} skips a GOP: {error}"))


def open_output(
    target: str, format_name: str | None, interface: str | None, on_notice: Callable[[Notice], None]
) -> Output:
    """`target` is a file, - for standard output, or a udp:// address."""
    if target == "-":
        if sys.stdout.isatty():
            raise LayercastError("standard output is a terminal; pipe it to a player, or use --play")
        name = "standard output"
        return Output(name, PipeSink(name, sys.stdout.fileno(), format_name or "ts"), LIVE_GOPS, on_notice)
    if target.lower().startswith("udp://"):
        return Output(target, UdpSink(parse_url(target), interface), LIVE_GOPS, on_notice)
    if "://" in target:
        raise LayercastError("an output is a file, - or udp://; for other protocols, pipe - into ffmpeg")
    is_special = os.path.exists(target) and not os.path.isfile(target)
    recorder = Recorder(target, format_name)
    return Output(target, recorder, LIVE_GOPS if is_special else FILE_GOPS, on_notice)
