"""The one way from released GOPs to every output: a file, a player, a page or a Python program."""

import asyncio
import logging
from collections.abc import Callable

from layercast_common.events import Notice, log_notice
from layercast_common.media.model import Gop
from layercast_receiver.events import ReceiverEvent, StreamEnded
from layercast_receiver.io.kept_chain import KeptChain
from layercast_receiver.io.outputs import GopQueue, Output
from layercast_receiver.io.playout import Playout
from layercast_receiver.io.shell import ReceiverShell

_PATIENCE, _PATIENCE_WHEN_STOPPED = 15.0, 1.0


class Pipeline:
    """Each GOP is unpacked once and put in every queue. A queue alone decides what its reader misses."""

    def __init__(self) -> None:
        self.playout = Playout(log_notice)
        self.queues: list[GopQueue] = []
        self.observers: list[Callable[[ReceiverEvent], None]] = []
        self._kept: KeptChain | None = None
        self._live_patience = _PATIENCE_WHEN_STOPPED

    def serve(self) -> None:
        """Queues may come at any time, as pages open. The stream then goes on when no output works."""
        self._kept = self._kept or KeptChain()

    def attach(self, queue: GopQueue) -> None:
        self.queues.append(queue)
        self._offer_past(queue)

    def take(self, event: ReceiverEvent) -> None:
        self._deliver(event, self.playout.take(event))

    async def feed(self, event: ReceiverEvent) -> None:
        """As `take`, but any decoding is done in a thread."""
        if not self.playout.may_decode:
            return self.take(event)
        self.playout.restarter.wants_key = any(queue.wants_key for queue in self.queues)
        taking = asyncio.ensure_future(asyncio.to_thread(self.playout.take, event))
        try:
            await asyncio.shield(taking)
        finally:
            self._deliver(event, await taking)

    def _deliver(self, event: ReceiverEvent, gop: Gop | None) -> None:
        if isinstance(event, Notice):
            log_notice(event)
        elif isinstance(event, StreamEnded):
            self._kept = self._kept and KeptChain()
            for queue in self.queues:
                queue.between_streams = True
        elif gop:
            if self._kept:
                self._kept.add(gop)
            for queue in self.queues:
                queue.put(gop)
                if queue.wants_key:
                    self._offer_past(queue)
        for observe in self.observers:
            observe(event)

    async def run(self, shell: ReceiverShell) -> None:
        """Until the stream ends or the last output fails. Cancelling it keeps what has arrived."""
        try:
            await self._follow(shell)
            self._live_patience = _PATIENCE
        except asyncio.CancelledError:
            shell.leave()
            await self._follow(shell)

    def close(self) -> None:
        """Wait for the outputs to write what is queued."""
        for queue in self.queues:
            queue.end()
        for output in self.queues:
            if isinstance(output, Output):
                output.close(self._live_patience if output.is_live else _PATIENCE)

    def _offer_past(self, queue: GopQueue) -> None:
        if queue.can_skip and self._kept and (past := self._kept.past()):
            queue.put(past)

    async def _follow(self, shell: ReceiverShell) -> None:
        async for event in shell:
            await self.feed(event)
            if self.playout.lacks_key or any(queue.wants_key for queue in self.queues):
                shell.request_key()
            for failed in [queue for queue in self.queues if queue.error]:
                self.queues.remove(failed)
                if self.queues or self._kept:
                    logging.getLogger("layercast").warning("%s; the other outputs go on", failed.error)
                else:
                    shell.leave()
