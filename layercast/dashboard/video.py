"""Released GOPs as fragmented MP4 for the pages that watch them. Nothing is decoded or encoded.

A message is a 32-bit length, a JSON header of that length, the initialisation segment, then the media
segment. Each is complete, so a page can begin with any and miss any.
"""

import asyncio
import json
import logging
from functools import lru_cache

from layercast.dashboard.feed import MAX_WATCHED, Feed
from layercast_common.errors import MalformedError
from layercast_common.events import NoticeLimiter
from layercast_common.media.model import CLOCK
from layercast_common.media.output.fragments import Fragment, fragment_of
from layercast_common.media.payload import unpack

_QUEUED_GOPS = 4 * MAX_WATCHED

_log = logging.getLogger("layercast")


class VideoRelay:
    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._epoch = 0
        self._jobs: asyncio.Queue[tuple[int, int, tuple[bytes, ...]]] = asyncio.Queue(_QUEUED_GOPS)
        self._limiter = NoticeLimiter()
        self._worker = asyncio.create_task(self._work())

    def restart(self) -> None:
        """Timestamps begin anew."""
        self._epoch += 1

    def offer(self, tile: int, layers: tuple[bytes, ...]) -> None:
        if not layers or not self._feed.is_watched(tile):
            return
        try:
            self._jobs.put_nowait((tile, self._epoch, layers))
        except asyncio.QueueFull:
            self._feed.dropped += 1

    async def close(self) -> None:
        self._worker.cancel()
        await asyncio.wait([self._worker])

    async def _work(self) -> None:
        while True:
            tile, epoch, layers = await self._jobs.get()
            try:
                self._feed.publish(await asyncio.to_thread(_message, tile, epoch, layers), tile)
            except MalformedError as error:
                if self._limiter.allows("malformed", asyncio.get_running_loop().time()):
                    _log.warning("a GOP was left out of the page: %s", error)


def _message(tile: int, epoch: int, layers: tuple[bytes, ...]) -> bytes:
    start, duration, fragment = _remux(layers)
    header = {
        "tile": tile,
        "epoch": epoch,
        "start": start,
        "duration": duration,
        "mime": fragment.mime_type,
        "init_bytes": len(fragment.init),
    }
    encoded = json.dumps(header).encode()
    return b"".join([len(encoded).to_bytes(4), encoded, fragment.init, fragment.data])


@lru_cache(maxsize=8)
def _remux(layers: tuple[bytes, ...]) -> tuple[float, float, Fragment]:
    """Receivers that released the same bytes share the work."""
    gop = unpack(layers)
    return gop.start / CLOCK, gop.seconds, fragment_of(gop)
