"""Sending and receiving from Python."""

import asyncio
import contextlib
import os
import sys
import threading
import time
from collections.abc import AsyncGenerator, Callable, Generator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from layercast.api.calling import (
    await_in_background,
    plain_errors,
    quantity,
    run_in_background,
    with_arguments_of,
)
from layercast.api.choosing import Choice
from layercast.background import WAKE_SECONDS, Background
from layercast.sending import open_broadcast, takes_screen
from layercast_common.errors import LayercastError, MalformedError
from layercast_common.events import Notice, limited, log_notice
from layercast_common.loss import LossModel
from layercast_common.media.decoder import Decoder, Picture
from layercast_common.units import parse_dscp, parse_duration, parse_rate
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.impairment import draw_seed
from layercast_receiver.io.access import receivers_key
from layercast_receiver.io.outputs import GopQueue
from layercast_receiver.io.pipeline import Pipeline
from layercast_receiver.io.shell import ReceiverShell
from layercast_sender.control.encoder import SmallPicture
from layercast_sender.io.broadcast import Broadcast, SendStatistics
from layercast_sender.schedulers import SchedulerSpec
from layercast_sender.schedulers.registry import warn_of_unused

_WAITING_GOPS = 32


def _print_code(code: str) -> None:
    print(f"layercast: this stream is private; receivers give --code {code}", file=sys.stderr, flush=True)


def _broadcast(
    source: str | os.PathLike[str] | None = None,
    url: str | None = None,
    *,
    screen: bool = False,
    monitor: int | str | None = None,
    region: str | None = None,
    window: str | None = None,
    sound: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None = None,
    sound_track: int | str | None = None,
    program: int | None = None,
    live: bool = False,
    rate: float | str | None = None,
    bitrate: float | str | None = None,
    delay: float | str | None = None,
    latency: float | str | None = None,
    scheduler: Choice = "adaptive",
    params: Mapping[str, Any] | None = None,
    fps: float | None = None,
    size: tuple[int, int] | None = None,
    gop: int | None = None,
    copy: bool = False,
    loop: bool = False,
    duration: float | str | None = None,
    wait_for: int = 0,
    interface: str | None = None,
    key_file: str | os.PathLike[str] | None = None,
    private: bool = False,
    open: bool = False,
    new_code: bool = False,
    on_code: Callable[[str], object] = _print_code,
    name: str = "",
    closed_gops: bool = False,
    small_picture: SmallPicture = "auto",
    dscp: int | str = 0,
) -> Broadcast:
    settings = dict(locals())
    screen = takes_screen(settings)
    if screen and isinstance(source, str) and "://" in source and url is None:
        source, url = None, source
    if screen == (source is not None):
        raise LayercastError("name an input, or give screen=True for --screen, but not both")
    if delay is not None and latency is not None:
        raise LayercastError("the latency follows from the delay; give one of them")
    settings |= {key: quantity(settings[key], parse_rate) for key in ("rate", "bitrate")}
    settings |= {key: quantity(settings[key], parse_duration) for key in ("delay", "latency", "duration")}
    settings["dscp"] = parse_dscp(str(dscp))
    with plain_errors():
        spec = SchedulerSpec.of(scheduler, params)
        warn_of_unused(params or (), [spec])
        broadcast = open_broadcast(source or "", url, spec.build(), settings)
    if broadcast.code:
        on_code(broadcast.code)
    return broadcast


@with_arguments_of(_broadcast)
def send(*args: Any, **options: Any) -> SendStatistics:
    """Broadcast `source` in real time, and return its statistics when it has ended.

    The arguments are those of `layercast send`. Rates are bits a second and times are seconds, or either
    is text such as "1350k" or "500ms". Raises LayercastError for bad input.
    """
    return run_in_background(_send(*args, **options))


@with_arguments_of(_broadcast)
async def send_async(*args: Any, **options: Any) -> SendStatistics:
    """As `send`. Cancelling it ends the stream as Ctrl-C does: the receivers are told."""
    return await await_in_background(_send(*args, **options))


async def _send(*args: Any, **options: Any) -> SendStatistics:
    broadcast = _broadcast(*args, **options)
    await broadcast.run()
    return broadcast.statistics()


def _receiver(
    url: str | None = None,
    *,
    interface: str | None = None,
    key_file: str | os.PathLike[str] | None = None,
    code: str | None = None,
    sender: str = "",
    one_way: bool = False,
    timeout: float | str | None = None,
    name: str = "",
    loss: float = 0.0,
    seed: int | None = None,
    index: int = 0,
    controls: bool = False,
    stay: bool = False,
    dscp: int | str = 0,
) -> ReceiverShell:
    with plain_errors():
        model = LossModel(rate=loss)
        config = ReceiverConfig(
            name=name,
            sender=sender,
            loss=model,
            seed=draw_seed(model) if seed is None else seed,
            index=index,
            one_way=one_way,
            controls=controls,
            stay=stay,
        )
    key = receivers_key(code, key_file)
    silence = quantity(timeout, parse_duration)
    return ReceiverShell(
        url, config, interface=interface, key=key, timeout=silence, dscp=parse_dscp(str(dscp))
    )


@with_arguments_of(_receiver)
def receive(*args: Any, **options: Any) -> Generator[Picture, None, None]:
    """Yield the pictures that arrive, in display order, until the stream ends.

    It joins when the first picture is asked for, and leaves when the loop is left. A caller that falls
    behind loses whole GOPs, oldest first. With `stay` it goes on into the next stream. A picture's size
    can differ from the last one's. Raises LayercastError after `timeout` seconds of silence.
    """
    return _pictures(_receiver(*args, **options), threading.Event())


@with_arguments_of(_receiver)
async def receive_async(*args: Any, **options: Any) -> AsyncGenerator[Picture, None]:
    """As `receive`, for `async for`. Cancelling the task that waits for a picture leaves the stream."""
    loop, stop = asyncio.get_running_loop(), threading.Event()
    pictures = _pictures(await asyncio.to_thread(_receiver, *args, **options), stop)
    # One thread, so that closing waits for the picture that is being decoded.
    worker = ThreadPoolExecutor(1, "layercast")
    try:
        while (picture := await loop.run_in_executor(worker, next, pictures, None)) is not None:
            yield picture
    finally:
        stop.set()
        closed = loop.run_in_executor(worker, pictures.close)
        worker.shutdown(wait=False)
        await asyncio.shield(closed)


def _pictures(shell: ReceiverShell, stop: threading.Event) -> Generator[Picture, None, None]:
    say = limited(log_notice, time.monotonic)
    slow = Notice("slow-reader", "pictures are taken too slowly; GOPs are dropped")
    queue, pipeline, decoder = GopQueue(_WAITING_GOPS, lambda: say(slow)), Pipeline(), Decoder()
    pipeline.attach(queue)

    async def work() -> None:
        with contextlib.closing(pipeline):
            async with shell:
                await pipeline.run(shell)

    with Background(work()) as background:
        while not queue.is_exhausted:
            if stop.is_set():
                return
            if (gop := queue.get(WAKE_SECONDS)) is not None:
                try:
                    yield from decoder.pictures(gop)
                except MalformedError:
                    queue.break_chain()
        background.wait()
