"""Notices when the machine keeps the sender waiting, since the figures of a live run then understate it."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator

from layercast_common.net.loop import clock

_TICK = 0.02
_HARMLESS = 0.01
"""The sender makes up for this much."""
_WARN_ABOVE = 0.03

_log = logging.getLogger("layercast")


@contextlib.contextmanager
def warning_of_stalls() -> Iterator[None]:
    began, stalled = clock(), 0.0

    async def watch() -> None:
        nonlocal stalled
        while True:
            before = clock()
            await asyncio.sleep(_TICK)
            stalled += max(0.0, clock() - before - _TICK - _HARMLESS)

    watcher = asyncio.create_task(watch())
    try:
        yield
    finally:
        watcher.cancel()
    if (share := stalled / max(1.0, clock() - began)) > _WARN_ABOVE:
        _log.warning(
            "a busy machine held the sender up for %.0f%% of the run, which may cost layers", 100 * share
        )
