"""A video read and encoded in a thread, and handed to the event loop in real time."""

import asyncio
import contextlib
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from typing import NamedTuple, Self

from layercast_common.errors import LayercastError
from layercast_common.events import Notice, limited
from layercast_common.gop import LayeredGop
from layercast_common.media.model import CLOCK, Gop
from layercast_common.media.payload import pack
from layercast_common.net.loop import clock
from layercast_sender.io.cadence import Cadence, Origin
from layercast_sender.io.effort import Effort
from layercast_sender.io.memory import release_free_memory
from layercast_sender.media.copying.stored_small import with_wide_base
from layercast_sender.media.input.reader import VideoReader
from layercast_sender.media.layering import most_b_pictures
from layercast_sender.media.options import EncoderControl

_QUEUE_GOPS = 12
_FILE_QUEUE_GOPS = 4
_MOST_LAG, _MOST_DELAYS = 1.0, 3
_AFFORDABLE_IF_PROMPT = 0.7
"""The encoder's time is part of a short delay, so less of real time may go to it."""
_FILE_SECONDS = 3.0
"""A pipe that has given so much without showing itself live is a file in disguise."""
_GOPS_TO_JUDGE, _GOPS_TO_TRIM = 4, 32
_JOIN_SECONDS = 1.0
_LEAD_SECONDS, _LEAD_FACTOR, _TOOK_FADE = 0.02, 1.5, 0.9
"""A file is encoded no sooner than it safely can be."""


class _Queued(NamedTuple):
    number: int
    start: float
    gop: LayeredGop
    with_small: LayeredGop | None
    """The same with the small picture, if a file stores one."""
    captured: float | None
    """When its last live picture was."""


class Source:
    """An async context manager that owns `video`. A file or a pipe waits for room in the queue; of a
    live source, the oldest GOP is dropped."""

    def __init__(
        self,
        video: VideoReader,
        on_notice: Callable[[Notice], None],
        duration: float | None = None,
        *,
        live: bool = False,
    ) -> None:
        """`live` says that a pipe is live. One that is backed up from the start cannot show it."""
        if live and video.kind == "file":
            raise LayercastError(f"{video.name} is a file, not a live stream; drop --live")
        self._video, self._duration, self._delay = video, duration, video.input.options.delay
        self._control = video.input.options.control or EncoderControl(may_chain=False)
        self._capacity = _FILE_QUEUE_GOPS if video.kind == "file" else _QUEUE_GOPS
        self._queue: deque[_Queued] = deque()
        self._sent = -1
        """The number of the last GOP that the sender has taken into account."""
        self._room = threading.Condition()
        self._news = asyncio.Event()
        self._say = limited(on_notice, clock)
        self._error: Exception | None = None
        self._ended = self._closed = self._flowing = False
        self._sheds = video.input.is_live = live or video.kind == "live"
        self._timings: deque[tuple[float, ...]] = deque(maxlen=_GOPS_TO_JUDGE)
        self._zero: float | None = None
        """When the video's time 0 was due, once it is known to be a file."""
        self.on_broken_chain: Callable[[], None] = lambda: None
        self.stores_small_picture = False
        self.dropped = 0
        """GOPs of a live source that were left out because encoding or sending fell behind."""

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        # A daemon, because a read from a silent pipe cannot be interrupted.
        self._thread = threading.Thread(target=self._read, name="layercast-source", daemon=True)
        self._thread.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._video.stop()
        with self._room:
            self._closed = True
            self._room.notify()
        await asyncio.to_thread(self._thread.join, _JOIN_SECONDS)

    async def primed(self) -> None:
        """Wait until a GOP is ready or the input has ended. Raises what went wrong with the input."""
        while not self._queue and not self._ended:
            self._news.clear()
            await self._news.wait()
        if not self._queue and self._error is not None:
            raise self._error

    async def gops(self) -> AsyncIterator[LayeredGop]:
        with self._room:
            # A copied chain cannot be asked for another key picture.
            keys = sum(queued.gop.is_key for queued in self._queue)
            while self._sheds and len(self._queue) > 1:
                keys -= self._queue[0].gop.is_key
                if not (keys or self._video.encodes):
                    break
                self._queue.popleft()
            self._flowing = True
        cadence, first, expected = Cadence(), None, 0
        while True:
            await self.primed()
            with self._room:
                if not self._queue:
                    return
                origin = self._origin()
                number, start, gop, with_small, captured = self._queue.popleft()
                due = cadence.due(start - gop.early, clock(), origin, gop.duration)
                self._zero = due - start + gop.early if origin is Origin.FILE else None
                self._room.notify()
            first = start if first is None else first
            if self._duration is not None and start - first >= self._duration - 1e-3:
                return
            if number == expected or gop.is_key:
                expected = number + 1
                await asyncio.sleep(due - clock())
                target = self._control.target
                gop = with_small if with_small and target and target.small_bytes else gop
                yield replace(gop, age=gop.age + max(clock() - (captured or due), 0))
                await asyncio.sleep(0)
            else:
                self.on_broken_chain()
            with self._room:
                self._sent = number
                self._room.notify()

    def _origin(self) -> Origin:
        if self._video.input.is_live:
            return Origin.LIVE
        is_ahead = len(self._queue) >= self._capacity or (
            self._delay and self._queue[0].start > _FILE_SECONDS
        )
        is_file = self._video.kind == "file" or is_ahead or self._ended
        return Origin.FILE if is_file or self._zero is not None else Origin.UNKNOWN

    def _read(self) -> None:
        video, effort, lag, slowest = self._video, Effort(), 0.0, 0.0
        last: tuple[float, float, int] | None = None
        try:
            with video:
                for number, gop in enumerate(video):
                    if last is not None:
                        took, waited = clock() - last[0], video.input.waited - last[1]
                        seconds = (gop.end - last[2]) / CLOCK
                        lag = self._keep_up(max(0, lag + took - waited - seconds))
                        self._judge(took, waited, seconds)
                        affordable = seconds * (_AFFORDABLE_IF_PROMPT if self._delay else 1)
                        self._control.haste = effort.haste(took - waited, affordable)
                        slowest = max(took, _TOOK_FADE * slowest)
                    self._put(self._packed(number, gop))
                    if not number % _GOPS_TO_TRIM:
                        release_free_memory()
                    if video.encodes:
                        self._rest(number, gop, slowest)
                    last = (clock(), video.input.waited, gop.end)
        except Exception as error:
            self._error = error
        finally:
            self._ended = True
            self._wake()

    def _packed(self, number: int, gop: Gop) -> _Queued:
        video, pictures = self._video, len(gop.frames)
        held = most_b_pictures(pictures) if video.encodes else 0
        wait = float((max(pictures - 1, 0) + held) / gop.frame_rate)
        stores_small = gop.small is not None and not video.encodes
        self.stores_small_picture |= stores_small
        plain = replace(pack(gop.without_small() if stores_small else gop), age=wait)
        with_small = replace(pack(with_wide_base(gop)), age=wait) if stores_small else None
        return _Queued(number, gop.start / CLOCK, plain, with_small, video.captured)

    def _rest(self, number: int, gop: Gop, slowest: float) -> None:
        """So that the encoder acts on the latest news."""
        lead = _LEAD_SECONDS + (_LEAD_FACTOR * slowest or gop.seconds)
        # A new slide may end the next GOP at any moment.
        lead += (gop.seconds + gop.early) * gop.is_still
        with self._room:
            if self._delay and len(gop.frames) <= 1 and not gop.early:
                lead = 0.0
                self._room.wait_for(lambda: self._closed or self._sent >= number or self._is_discarding)
            if self._video.kind == "file":
                self._room.wait_for(lambda: self._closed or self._zero is not None)
            if self._zero is not None:
                self._room.wait_for(lambda: self._closed, self._zero + gop.end / CLOCK - lead - clock())

    @property
    def _is_discarding(self) -> bool:
        return self._sheds and not self._flowing

    def _judge(self, *timing: float) -> None:
        """A pipe is live once it has kept us waiting for GOPs that came no faster than real time."""
        self._timings.append(timing)
        took, waited, seconds = map(sum, zip(*self._timings, strict=True))
        if self._video.kind == "pipe" and len(self._timings) == _GOPS_TO_JUDGE:
            self._video.input.is_live |= took > 0.9 * seconds and waited > 0.2 * seconds

    def _keep_up(self, lag: float) -> float:
        most = min(_MOST_LAG, _MOST_DELAYS * (self._delay or _MOST_LAG))
        # A backlog is delay too, whatever its cause.
        is_stale = self._delay and (captured := self._video.captured) and clock() - captured > most
        if lag < most and not is_stale:
            return lag
        if self._video.encodes and lag >= most:
            advice = "use a smaller --size, a lower --fps or --preset ultrafast"
            if self._video.kind == "file":
                advice += ", or run `layercast encode` first"
            self._say(Notice("slow-encoder", f"the encoder is too slow for real time; {advice}"))
        if not self._sheds or not self._video.encodes:
            return 0.0
        self._video.skip_gop()
        self.dropped += 1
        return min(lag, 2 * most)

    def _put(self, queued: _Queued) -> None:
        with self._room:
            if not self._sheds:
                self._room.wait_for(lambda: self._closed or len(self._queue) < self._capacity)
            elif len(self._queue) >= self._capacity and queued.start - self._queue[0].start > _MOST_LAG:
                self._queue.popleft()
                if self._flowing:
                    self.dropped += 1
                    self._say(
                        Notice("source-fast", f"{self._video.name} runs ahead of real time; GOPs are dropped")
                    )
            self._queue.append(queued)
        self._wake()

    def _wake(self) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._news.set)
