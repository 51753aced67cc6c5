"""One receiver process of a live run: it follows the run's orders, records, and tells what it released."""

import asyncio
import contextlib
import dataclasses
import os
import socket

from layercast.lab.runner.channel import (
    Channel,
    Finished,
    ImpairReports,
    Order,
    Released,
    SetLoss,
    Setup,
    Started,
    StartReceiving,
    StopReceiving,
)
from layercast.lab.runner.record import checksums
from layercast_common.errors import LayercastError
from layercast_common.net.loop import new_event_loop
from layercast_common.net.packet_log import packet_log
from layercast_common.protocol.tracing import Trace
from layercast_receiver.events import GopReleased
from layercast_receiver.io.outputs import open_output
from layercast_receiver.io.pipeline import Pipeline
from layercast_receiver.io.shell import ReceiverShell


class _Worker:
    def __init__(self, channel: Channel, setup: Setup, tasks: asyncio.TaskGroup, trace: Trace | None) -> None:
        self._trace = trace
        self._channel, self._setup, self._tasks = channel, setup, tasks
        self._pipeline = Pipeline()
        for recording in setup.recordings:
            self._pipeline.attach(open_output(str(recording)))
        self._open_shell = contextlib.AsyncExitStack()
        self._shell: ReceiverShell | None = None

    async def follow_orders(self) -> None:
        """Until told to finish, or until the run is gone."""
        self._channel.send(Started(os.getpid()))
        try:
            while isinstance(order := await self._channel.receive(), Order):
                if isinstance(order, StartReceiving):
                    await self._join(order)
                elif isinstance(order, StopReceiving):
                    await self._open_shell.aclose()
                elif self._shell and isinstance(order, SetLoss):
                    self._shell.machine.set_loss(order.model, order.from_gop)
                elif self._shell and isinstance(order, ImpairReports):
                    self._shell.machine.impair_reports(order.loss, order.delay)
        finally:
            await self._open_shell.aclose()
            self._pipeline.close()
        if error := next((queue.error for queue in self._pipeline.queues), None):
            raise error

    async def _join(self, order: StartReceiving) -> None:
        shell = ReceiverShell(
            self._setup.url, order.config, interface=self._setup.interface, key=self._setup.key
        )
        shell.machine.inner.trace = self._trace
        self._shell = await self._open_shell.enter_async_context(shell)
        self._open_shell.callback(self._tasks.create_task(self._watch(shell)).cancel)

    async def _watch(self, shell: ReceiverShell) -> None:
        async for event in shell:
            if isinstance(event, GopReleased):
                await self._pipeline.feed(event)
                layers = event.layers if self._setup.with_layers else (b"",) * len(event.layers)
                told = dataclasses.replace(event, layers=layers)
                self._channel.send(Released(told, checksums(event.layers), shell.status()))


async def _serve(sock: socket.socket) -> None:
    channel = await Channel.over(sock)
    if not isinstance(setup := await channel.receive(), Setup):
        return
    try:
        with packet_log(setup.packet_log, setup.packet_log.stem if setup.packet_log else "") as trace:
            async with asyncio.TaskGroup() as tasks:
                await _Worker(channel, setup, tasks, trace).follow_orders()
    except* LayercastError as errors:
        channel.send(Finished(str(errors.exceptions[0])))
    else:
        channel.send(Finished())
    # The run closes the channel once it has read everything.
    while await channel.receive() is not None:
        pass


def serve(sock: socket.socket) -> None:
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(_serve(sock))
