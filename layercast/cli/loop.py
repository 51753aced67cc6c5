"""Runs a command's coroutine, and turns Ctrl-C and the other stop signals into its cancellation."""

import asyncio
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

from layercast_common.net.loop import new_event_loop, on_stop_signal
from layercast_common.signals import stop_signals

_Result = TypeVar("_Result")


def run(coroutine: Coroutine[Any, Any, _Result]) -> _Result:
    """A coroutine that does not catch its cancellation ends as KeyboardInterrupt."""
    handlers = {number: signal.getsignal(number) for number in stop_signals()}
    try:
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            return runner.run(_cancelled_by_signals(coroutine))
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


async def _cancelled_by_signals(coroutine: Coroutine[Any, Any, _Result]) -> _Result:
    task = asyncio.ensure_future(coroutine)
    on_stop_signal(task.cancel)
    return await task
