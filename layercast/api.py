"""Sending and receiving from Python. docs/python.md has examples.

Each call runs its event loop in a thread of its own, so it also works where a loop is running already.
"""

import asyncio
import contextlib
import os
import threading
import time
from collections.abc import Callable, Coroutine, Generator, Iterator
from typing import Any

from pydantic import ValidationError

from layercast_common.errors import LayercastError, MalformedError, describe_error
from layercast_common.events import Notice, limited, log_notice
from layercast_common.loss import LossModel
from layercast_common.media import Decoder, Picture, VideoOptions
from layercast_common.net.loop import new_event_loop
from layercast_common.protocol.keyfile import read_key_file
from layercast_common.units import parse_duration, parse_rate
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.io.outputs import GopQueue
from layercast_receiver.io.pipeline import Pipeline
from layercast_receiver.io.shell import ReceiverShell
from layercast_sender.config import SenderConfig
from layercast_sender.io.broadcast import Broadcast
from layercast_sender.schedulers import Scheduler, SchedulerSpec

_WAITING_GOPS = 32
_WAKE_SECONDS = 0.25
"""On Windows, Ctrl-C does not end a wait for another thread."""


def send(
    source: str | os.PathLike[str],
    url: str,
    *,
    rate: float | str | None = None,
    bitrate: float | str | None = None,
    latency: float | str = 0.5,
    scheduler: str | Scheduler = "adaptive",
    fps: float | None = None,
    size: tuple[int, int] | None = None,
    gop: int | None = None,
    copy: bool = False,
    loop: bool = False,
    duration: float | str | None = None,
    wait_for: int = 0,
    interface: str | None = None,
    key_file: str | os.PathLike[str] | None = None,
) -> None:
    """Broadcast `source` in real time, and return when it has ended.

    The arguments are those of `layercast send`. Rates are bits a second and times are seconds, or either
    is text such as "1350k" or "500ms". Raises LayercastError for bad input.
    """
    with _plain_errors():
        config = SenderConfig(
            rate=_quantity(rate, parse_rate), latency=parse_duration(str(latency)), wait_for=wait_for
        )
        chosen = SchedulerSpec(name=scheduler).build() if isinstance(scheduler, str) else scheduler
    key = None if key_file is None else read_key_file(key_file)
    options = VideoOptions(
        bitrate=_quantity(bitrate, parse_rate), fps=fps, size=size, gop=gop, copy=copy, loop=loop
    )
    seconds = _quantity(duration, parse_duration)
    broadcast = Broadcast(
        source, url, config, chosen, options, duration=seconds, interface=interface, key=key
    )
    with _Background(broadcast.run()) as background:
        background.wait()


def receive(
    url: str,
    *,
    interface: str | None = None,
    key_file: str | os.PathLike[str] | None = None,
    timeout: float | str | None = None,
    name: str = "",
    loss: float = 0.0,
    seed: int = 1,
    controls: bool = False,
) -> Generator[Picture, None, None]:
    """Yield the pictures that arrive, in display order, until the stream ends.

    It joins when the first picture is asked for, and leaves when the loop is left. A caller that falls
    behind loses whole GOPs, oldest first. Raises LayercastError after `timeout` seconds of silence.
    """
    with _plain_errors():
        config = ReceiverConfig(name=name, loss=LossModel(rate=loss), seed=seed, controls=controls)
    key = None if key_file is None else read_key_file(key_file)
    silence = _quantity(timeout, parse_duration)
    return _pictures(ReceiverShell(url, config, interface=interface, key=key, timeout=silence))


def _pictures(shell: ReceiverShell) -> Generator[Picture, None, None]:
    say = limited(log_notice, time.monotonic)
    slow = Notice("slow-reader", "pictures are taken too slowly; GOPs are dropped")
    queue, pipeline, decoder = GopQueue(_WAITING_GOPS, lambda: say(slow)), Pipeline(), Decoder()
    pipeline.attach(queue)

    async def work() -> None:
        with contextlib.closing(pipeline):
            async with shell:
                await pipeline.run(shell)

    with _Background(work()) as background:
        while not queue.is_exhausted:
            if (gop := queue.get(_WAKE_SECONDS)) is not None:
                with contextlib.suppress(MalformedError):
                    yield from decoder.pictures(gop)
        background.wait()


class _Background:
    """Runs a coroutine in a thread. Leaving the context cancels it, and waits for it."""

    def __init__(self, work: Coroutine[Any, Any, None]) -> None:
        self._loop = new_event_loop()
        self._task = self._loop.create_task(work)
        self._done = threading.Event()

    def __enter__(self) -> "_Background":
        self._thread = threading.Thread(target=self._run, name="layercast", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._task.cancel)
        # When the interpreter shuts down, a daemon thread no longer runs and would never be joined.
        if threading.main_thread().is_alive():
            self._thread.join()

    def wait(self) -> None:
        while not self._done.wait(_WAKE_SECONDS):
            pass
        self._task.result()

    def _run(self) -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
                runner.run(asyncio.wait([self._task]))
        finally:
            self._done.set()


@contextlib.contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise LayercastError(describe_error(error)) from None


def _quantity(value: float | str | None, parse: Callable[[str], float]) -> float | None:
    return None if value is None else parse(str(value))
