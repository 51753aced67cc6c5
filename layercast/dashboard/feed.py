"""The WebSocket that carries status and video to open pages. Publishing never waits for a browser."""

import asyncio
import contextlib
import time
from collections.abc import Iterable, Sequence

from aiohttp import WSMsgType, web
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from layercast.dashboard.video import PageVideo
from layercast_common.errors import MalformedError
from layercast_common.events import Notice, limited, log_notice
from layercast_receiver.io.outputs import GopQueue
from layercast_receiver.io.pipeline import Pipeline

MAX_VIEWERS = 32
MAX_WATCHED = 16
_WAITING_GOPS = 16
"""More than for a player, since a page can skip ahead by itself."""
_HEARTBEAT = 20.0
_GOODBYE_SECONDS = 1.0
_ENDED = '{"type": "ended"}'


class _Watch(BaseModel):
    """The one message that a page sends: the tiles whose video it wants."""

    model_config = ConfigDict(extra="forbid")

    watch: list[int] = Field(max_length=MAX_WATCHED)


class _Viewer:
    """One page. It is an output of each tile's pipeline, and is owed only the newest text."""

    def __init__(self, feed: "Feed", transport: asyncio.BaseTransport | None) -> None:
        self._feed, self.transport = feed, transport
        self._tiles: dict[int, tuple[GopQueue, PageVideo]] = {}
        self._text: str | None = None
        self._news = asyncio.Event()
        self._say = limited(log_notice, time.monotonic)

    def watch(self, wanted: Iterable[int]) -> None:
        pipelines = self._feed.tiles
        tiles = {tile for tile in wanted if 0 <= tile < len(pipelines)}
        for tile in self._tiles.keys() - tiles:
            pipelines[tile].queues.remove(self._tiles.pop(tile)[0])
        for tile in tiles - self._tiles.keys():
            queue = GopQueue(_WAITING_GOPS, self._count_drop, self._news.set)
            queue.can_skip, self._tiles[tile] = True, (queue, PageVideo(tile))
            pipelines[tile].attach(queue)

    def offer(self, text: str) -> None:
        if self._text is not None:
            self._count_drop()
        self._text = text
        self._news.set()

    async def write_to(self, socket: web.WebSocketResponse) -> None:
        with contextlib.suppress(ConnectionError):
            while await self._news.wait():
                self._news.clear()
                gops = [(queue, video, gop) for queue, video in self._tiles.values() if (gop := queue.get(0))]
                for queue, video, gop in gops:
                    self._news.set()  # More may wait.
                    try:
                        if message := await asyncio.to_thread(video.message, gop):
                            await socket.send_bytes(message)
                    except MalformedError as error:
                        queue.break_chain()
                        queue.can_skip = False  # The past holds the same GOP.
                        self._say(Notice("unfit-gop", f"a GOP was left out of the page: {error}"))
                if self._text and not (gops and self._text is _ENDED):
                    text, self._text = self._text, None
                    await socket.send_str(text)
                    if text is _ENDED:
                        await socket.close()
                        return

    def _count_drop(self) -> None:
        self._feed.dropped += 1


class Feed:
    def __init__(self, tiles: Sequence[Pipeline]) -> None:
        self.tiles, self.dropped = tiles, 0
        for pipeline in tiles:
            pipeline.serve()
        self._viewers: set[_Viewer] = set()
        self._empty = asyncio.Event()
        self._empty.set()

    @property
    def viewers(self) -> int:
        return len(self._viewers)

    def publish(self, text: str) -> None:
        for viewer in self._viewers:
            viewer.offer(text)

    async def handle(self, request: web.Request) -> web.WebSocketResponse:
        if self.viewers >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_VIEWERS} pages are open already; close one\n")
        socket = web.WebSocketResponse(heartbeat=_HEARTBEAT, compress=False, max_msg_size=1024)
        await socket.prepare(request)
        viewer = _Viewer(self, request.transport)
        self._viewers.add(viewer)
        self._empty.clear()
        writer = asyncio.create_task(viewer.write_to(socket))
        try:
            async for message in socket:
                if message.type is WSMsgType.TEXT:
                    with contextlib.suppress(ValidationError):
                        viewer.watch(_Watch.model_validate_json(message.data).watch)
        finally:
            writer.cancel()
            viewer.watch(())
            self._viewers.discard(viewer)
            if not self._viewers:
                self._empty.set()
        return socket

    async def close(self, *, ended: bool) -> None:
        """Tell the pages if the stream has ended as it should. One that does not listen is cut off."""
        if ended:
            self.publish(_ENDED)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._empty.wait(), _GOODBYE_SECONDS)
        for viewer in self._viewers:
            # uvloop's transports have `abort` without being asyncio.WriteTransport.
            if abort := getattr(viewer.transport, "abort", None):
                abort()
