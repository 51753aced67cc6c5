"""A thread that opens an input again and again, so that whoever reads it never has to wait for it."""

from __future__ import annotations

import contextlib
import gc
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from layercast_common.errors import LayercastError
from layercast_common.events import Notice
from layercast_common.net.loop import clock
from layercast_sender.media.capture.device import NotThereError
from layercast_sender.media.input.demuxing import Arrived, Demuxer
from layercast_sender.media.input.opening import Input
from layercast_sender.media.input.tap import Tap

_RETRY_SECONDS = 0.5
_JOIN_SECONDS = 0.3
_MOST_PACKETS, _MOST_BYTES = 256, 32 << 20


@dataclass(frozen=True, slots=True)
class Closed:
    """The end of a pass. Its demuxer stays open until the next event is asked for."""

    changed: bool


@dataclass(frozen=True, slots=True)
class Absent:
    cause: str


@dataclass(frozen=True, slots=True)
class Ended:
    error: Exception | None = None


Event = Demuxer | Arrived | Closed | Absent | Ended


class Presence:
    """Says once that a source is away, and once that it is back."""

    def __init__(self, name: str, say: Callable[[Notice], None], subject: str) -> None:
        """The notices are of the kinds `subject`-absent, -lost and -back."""
        self._name, self._say, self._subject = name, say, subject
        self.is_here = self._is_missed = False

    def miss(self, cause: str) -> None:
        """It cannot be opened."""
        self._warn(f"{cause}; still waiting")

    def lose(self, message: str = "") -> None:
        if self.is_here:
            self._warn(message or f"{self._name} has stopped; waiting for it to come back")
        else:
            self.miss(f"nothing arrives from {self._name}; check the address and that the source runs")

    def find(self) -> bool:
        """Whether this ends an absence."""
        was_missed, self._is_missed, self.is_here = self._is_missed, False, True
        if was_missed:
            self._say(Notice(f"{self._subject}-back", f"{self._name} is running", warning=False))
        return was_missed

    def _warn(self, message: str) -> None:
        if not self._is_missed:
            self._say(Notice(f"{self._subject}-{'lost' if self.is_here else 'absent'}", message))
        self.is_here, self._is_missed = False, True


class Connection:
    """Each pass gives a `Demuxer`, what `Arrived`, and `Closed`. Nothing follows `Ended`."""

    def __init__(self, source: Input) -> None:
        self._source = source
        self._events: deque[Event] = deque()
        self._bytes = 0
        self._change = threading.Condition()
        self._closed = self._reopens = self._in_use = self._has_opened = self._is_download = False
        self._tap: Tap | None = None
        # A daemon, because a read from a silent pipe cannot be interrupted.
        self._thread = threading.Thread(target=self._run, name="layercast-input", daemon=True)
        self._thread.start()

    @property
    def comes_back(self) -> bool:
        """A download is over when it ends, and so are the pictures of a pipe."""
        source = self._source
        is_named_sound = source.is_sound and source.location.startswith("file:")
        may_return = source.kind == "pipe" and (source.is_http or is_named_sound) and not self._is_download
        return source.kind == "live" or (may_return and source.is_live)

    @property
    def _is_full(self) -> bool:
        return len(self._events) >= _MOST_PACKETS or self._bytes >= _MOST_BYTES

    def get(self, timeout: float) -> Event | None:
        with self._change:
            self._in_use = False
            self._change.notify_all()
            if not self._events:
                began = clock()
                self._change.wait_for(lambda: self._events, timeout)
                self._source.waited += clock() - began
            if not self._events:
                return None
            event, self._in_use = self._events.popleft(), True
            self._bytes -= _size(event)
            return event

    def reopen(self) -> None:
        self._reopens = True
        if tap := self._tap:
            tap.interrupt()

    def close(self) -> None:
        with self._change:
            self._closed = True
            self._change.notify_all()
        self.reopen()
        self._thread.join(_JOIN_SECONDS)

    def _stopped(self) -> bool:
        return self._closed or self._reopens

    def _run(self) -> None:
        try:
            while self._connect() and not self._closed:
                with self._change:
                    self._change.wait_for(lambda: self._closed, _RETRY_SECONDS)
            self._put(Ended())
        except Exception as error:
            self._put(Ended(error))

    def _connect(self) -> bool:
        """Whether to do so again."""
        self._reopens = False
        try:
            source = self._source.again() if self._source.again else self._source
            if Tap.suits(source):
                with contextlib.closing(Tap(source, self._stopped)) as tap:
                    self._tap = tap
                    usable, self._is_download = tap.open(), tap.is_download
                    while usable:
                        self._pass(source, tap)
                        is_over = tap.ended or self._closed or source.has_moved()
                        if is_over or not (tap.changed or source.is_live):
                            return self.comes_back
                        self._reopens = False
                        tap.restart()
            self._pass(source, None)
        except LayercastError as error:
            if not isinstance(error, NotThereError) and not (self._has_opened and self.comes_back):
                raise
            if not self._events:
                self._put(Absent(str(error)))
            return True
        return self.comes_back

    def _pass(self, source: Input, tap: Tap | None) -> None:
        try:
            demuxer = Demuxer(source, self._stopped, tap)
        except LayercastError as error:
            # Tracks that changed while it was opening, or a pipe's stretch without pictures, will pass.
            if tap is None or not (tap.changed or (self._has_opened and not self.comes_back)):
                raise
            if not tap.changed and not tap.ended:
                self._put(Absent(str(error)))
                tap.changed = True
            return
        with contextlib.closing(demuxer):
            self._has_opened = True
            source.is_live |= demuxer.is_endless
            self._is_download |= bool(demuxer.seconds) and tap is None
            try:
                self._put(demuxer)
                for arrived in demuxer:
                    self._put(arrived)
                self._put(Closed(changed=(tap is not None and tap.changed) or source.has_moved()))
            finally:
                with self._change:
                    self._change.wait_for(lambda: self._closed or not (self._events or self._in_use))
        if source.is_live:
            gc.collect()  # PyAV's filter graphs are reference cycles, and hold their frames.

    def _put(self, event: Event) -> None:
        with self._change:
            self._change.wait_for(lambda: self._closed or not self._is_full)
            if not self._closed:
                self._events.append(event)
                self._bytes += _size(event)
                self._change.notify_all()


def _size(event: Event) -> int:
    return event.packet.size if isinstance(event, Arrived) and event.packet is not None else 0
