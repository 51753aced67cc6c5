"""A run on real sockets: the sender in this process, and the receivers in others."""

import asyncio
import contextlib
import dataclasses
import logging
import secrets
import socket
from collections.abc import Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any, Literal

from layercast.lab.runner.messages import Finished, Order, Released, Setup, Started
from layercast.lab.runner.plan import Plan
from layercast.lab.runner.processes import Pipe, worker_process
from layercast.lab.runner.record import RunRecord
from layercast.lab.runner.run import LAST_GOP_TIMEOUT, Run
from layercast.lab.runner.stalls import warning_of_stalls
from layercast.lab.runner.video.prepared import PreparedVideo
from layercast_common.errors import LayercastError
from layercast_common.net.loop import clock
from layercast_common.net.packet_log import packet_log
from layercast_common.protocol.tracing import Trace
from layercast_sender.events import SenderStatus
from layercast_sender.io.shell import SenderShell
from layercast_sender.schedulers import SchedulerSpec

LoopRunner = Callable[[Coroutine[Any, Any, RunRecord]], RunRecord]

_LOOPBACK = "127.0.0.1"
_MOST_PROCESSES = 16
"""A larger audience shares them, since each takes time to start, and some 60 MB."""
_START_TIMEOUT = 120.0
_END_TIMEOUT = 10.0
_ORDERS_ARRIVE = 0.1
_LEAD_SECONDS = 0.04

_log = logging.getLogger("layercast")


class LiveRun(Run):
    """With `recordings`, each receiver writes NAME and each of `suffixes` in that folder."""

    def __init__(
        self,
        prepared: PreparedVideo,
        plan: Plan,
        recordings: Path | None = None,
        key: bytes | None = None,
        suffixes: tuple[str, ...] = (".mp4",),
        packet_logs: Path | None = None,
    ) -> None:
        super().__init__(prepared, plan, packet_logs)
        self._recordings, self._key, self._suffixes = recordings, key, suffixes
        self.scheduler, self.is_private, self.code = plan.scheduler, key is not None, None
        self._pipes: list[Pipe] = []
        self._shell: SenderShell | None = None
        self._started: set[int] = set()
        self._finished: set[int] = set()
        self._stopping = False
        self._news = asyncio.Event()

    def sender_status(self) -> SenderStatus | None:
        return self._shell.status() if self._shell else None

    def retune(
        self,
        scheduler: SchedulerSpec | None = None,
        rate: float | Literal["auto"] | None = None,
        slots: int | None = None,
    ) -> None:
        config = self.sender_config.paced(rate, slots)
        built = scheduler.build() if scheduler else None
        if self._shell:
            self._shell.retune(scheduler=built, rate=rate, slots=slots)
        self.scheduler, self.sender_config = scheduler or self.scheduler, config

    def stop(self) -> None:
        """End after the GOPs in flight."""
        self._stopping = True
        self._news.set()

    async def stream(self) -> RunRecord:
        with _private_group() as url, packet_log(self._log_of("sender"), "sender") as trace:
            async with contextlib.AsyncExitStack() as processes:
                for _ in self.names[:_MOST_PROCESSES]:
                    self._pipes.append(await processes.enter_async_context(worker_process()))
                listeners = [asyncio.create_task(self._listen(each)) for each in range(len(self._pipes))]
                try:
                    await self._set_up_receivers(url)
                    await self._broadcast(url, trace)
                    await self._wait_for_recordings()
                finally:
                    for pipe, listener in zip(self._pipes, listeners, strict=True):
                        pipe.close()
                        listener.cancel()
                    ends = await asyncio.gather(*listeners, return_exceptions=True)
        for end in ends:
            if isinstance(end, Exception):
                raise end
        return self.record

    async def _set_up_receivers(self, url: str) -> None:
        folder, with_layers = self._recordings, any(observer.wants_layers for observer in self._observers)
        for index, name in enumerate(self.names):
            recordings = tuple(folder / f"{name}{suffix}" for suffix in self._suffixes) if folder else ()
            self._order(index, Setup(url, _LOOPBACK, self._key, recordings, with_layers, self._log_of(name)))
        await self._until(lambda: len(self._finished | self._started) == len(self.names), _START_TIMEOUT)
        if self._finished or len(self._started) < len(self.names):
            raise self._not_started("start; try fewer receivers")

    async def _broadcast(self, url: str, trace: Trace) -> None:
        config, scheduler = self.sender_config, self.scheduler.build()
        async with SenderShell(
            url, config, scheduler, interface=_LOOPBACK, ttl=0, key=self._key, on_event=self._on_sender_event
        ) as shell:
            self._shell, shell.machine.trace = shell, trace
            await self._wait_for_joins(shell)
            began = clock()
            with warning_of_stalls():
                await self._feed(shell, began)
                shell.machine.end_stream()
                await shell.idle()
            self.record.note_end(shell.status().counters, clock() - began)
            # Under periodic feedback a receiver may be deaf to the end of the stream too.
            patience = _END_TIMEOUT if config.feedback == "lockstep" else LAST_GOP_TIMEOUT
            await self._until(lambda: self._all_released(self._finished), patience)

    async def _wait_for_joins(self, shell: SenderShell) -> None:
        self._join_first_receivers()
        ready = asyncio.create_task(shell.ready())
        ready.add_done_callback(lambda _: self._news.set())
        try:
            await self._until(lambda: ready.done() or bool(self._finished), 3 * _END_TIMEOUT)
            if not ready.done():
                raise self._not_started("hear the sender; allow multicast on the loopback interface")
        finally:
            ready.cancel()
        self._announce_losses()
        if self._prepared.encoder:
            shell.steer_encoder(self._prepared.encoder)
        await asyncio.sleep(_ORDERS_ARRIVE)

    async def _feed(self, shell: SenderShell, due: float) -> None:
        lead, slowest, delay = _LEAD_SECONDS, 0.0, self._plan.sender.delay
        for number in self._plan.gop_numbers():
            if self._prepared.encoder and not self._prepared.is_over:
                # No sooner than is safe, so that the encoder acts on the latest news.
                await self._until(lambda: self._stopping, due - lead - clock())
            began = clock()
            if (gop := await asyncio.to_thread(self._prepared.take, number)) is None:
                return
            slowest = max(clock() - began, 0.9 * slowest)
            # A single picture is encoded once it is due, as a camera's is, and that counts as delay.
            lead = 0.0 if delay and not gop.age else _LEAD_SECONDS + 2 * slowest
            if self._plan.patient:
                await shell.idle()
            await self._until(lambda: self._stopping, due - clock())
            if self._stopping:
                return
            # After a stall, a rush of GOPs would share one deadline.
            due = max(due, clock() - (delay or gop.duration) / 4)
            self._before_gop(gop, shell.status().counters, due)
            shell.add_gop(dataclasses.replace(gop, age=gop.age + clock() - due))
            due += gop.duration
            self._after_gop(gop)

    async def _wait_for_recordings(self) -> None:
        for pipe in self._pipes:
            pipe.close()
        await self._until(lambda: len(self._finished) == len(self.names), _END_TIMEOUT)
        for index in set(range(len(self.names))) - self._finished:
            self.record.faults[index] = "its process hung"

    async def _listen(self, process: int) -> None:
        async for index, message in self._pipes[process]:
            if isinstance(message, Started):
                self._started.add(index)
            elif isinstance(message, Released):
                self._on_released(index, message)
            elif isinstance(message, Finished):
                self.record.fates[index] = message.fates
                self._finish(index, message.error)
            self._news.set()
        for index in set(range(process, len(self.names), len(self._pipes))) - self._finished:
            self._finish(index, "its process died")

    def _finish(self, index: int, fault: str | None) -> None:
        if fault:
            self.record.faults[index] = fault
            _log.warning("%s: %s", self.names[index], fault)
        self._finished.add(index)
        self._news.set()

    def _log_of(self, name: str) -> Path | None:
        return self._packet_logs and self._packet_logs / f"{name}.jsonl"

    def _order(self, index: int, order: Setup | Order) -> None:
        self._pipes[index % len(self._pipes)].send(index, order)

    def _not_started(self, what: str) -> LayercastError:
        return LayercastError(next(iter(self.record.faults.values()), f"the receivers did not {what}"))

    async def _until(self, condition: Callable[[], bool], timeout: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not condition():
                    self._news.clear()
                    await self._news.wait()


@contextlib.contextmanager
def _private_group() -> Iterator[str]:
    """The kernel gives the port to no other run while this socket holds it."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as claim:
        claim.bind((_LOOPBACK, 0))
        claim.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        yield f"udp://239.254.{secrets.randbelow(256)}.{1 + secrets.randbelow(254)}:{claim.getsockname()[1]}"
