"""What the commands and the Python API share: feeding a sender, and stopping without losing anything."""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from layercast_common.gop import LayeredGop
from layercast_sender.io.feed import Source
from layercast_sender.io.shell import SenderShell

_Result = TypeVar("_Result")


async def broadcast(
    source: Source,
    shell: SenderShell,
    stop: asyncio.Event,
    on_gop: Callable[[LayeredGop], None] = lambda gop: None,
    on_primed: Callable[[], None] = lambda: None,
) -> None:
    """Send until the video ends or `stop` is set, then tell the receivers that the stream is over."""

    async def feed() -> None:
        await source.primed()
        on_primed()
        await shell.ready()
        async for gop in source.gops():
            shell.add_gop(gop)
            on_gop(gop)

    tasks = [asyncio.create_task(feed()), asyncio.create_task(stop.wait())]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
    if tasks[0] in done and (error := tasks[0].exception()):
        # Receivers are not told of an end: they wait for the sender to be started again.
        await shell.idle()
        raise error
    await shell.finish()


async def stop_gently(work: Callable[[asyncio.Event], Coroutine[Any, Any, _Result]]) -> _Result:
    """The first cancellation only sets the event, so that `work` can end well. The second is real."""
    stop = asyncio.Event()
    task = asyncio.create_task(work(stop))
    with contextlib.suppress(asyncio.CancelledError):
        await asyncio.wait([task])
    stop.set()
    return await task
