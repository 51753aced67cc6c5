"""A process of a live run. Its receivers follow the run's orders, record, and tell what they released."""

import asyncio
import contextlib
import ctypes
import dataclasses
import os
import signal
import sys
from collections.abc import Callable
from functools import partial

from layercast.lab.runner import messages
from layercast.lab.runner.processes import Pipe
from layercast.lab.runner.record import checksums, note_fate
from layercast.signals import stop_signals
from layercast_common.errors import LayercastError
from layercast_common.net.loop import clock, new_event_loop
from layercast_common.net.packet_log import packet_log
from layercast_common.protocol.tracing import Trace
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.events import GopReleased
from layercast_receiver.io.outputs import open_output
from layercast_receiver.io.pipeline import Pipeline
from layercast_receiver.io.shell import ReceiverShell

_PR_SET_PDEATHSIG = 1


class _Receiver:
    def __init__(self, setup: messages.Setup, tell: Callable[[object], None]) -> None:
        self.orders: asyncio.Queue[object] = asyncio.Queue()
        """None ends them."""
        self._setup, self._tell = setup, tell
        self._pipeline, self._fates = Pipeline(), bytearray()

    async def run(self) -> None:
        log, error = self._setup.packet_log, None
        try:
            with packet_log(log, log.stem if log else "") as trace, contextlib.closing(self._pipeline):
                for recording in self._setup.recordings:
                    self._pipeline.attach(open_output(str(recording)))
                self._tell(messages.Started())
                await self._follow_orders(trace)
            if failure := next((queue.error for queue in self._pipeline.queues if queue.error), None):
                raise failure
        except* LayercastError as errors:
            error = str(errors.exceptions[0])
        self._tell(messages.Finished(self._fates, error))

    async def _follow_orders(self, trace: Trace) -> None:
        setup, shell = self._setup, None
        async with asyncio.TaskGroup() as tasks, contextlib.AsyncExitStack() as listening:
            while order := await self.orders.get():
                if isinstance(order, ReceiverConfig):
                    shell = ReceiverShell(setup.url, order, interface=setup.interface, key=setup.key)
                    shell.machine.trace = trace
                    shell.machine.on_video = partial(note_fate, self._fates)
                    await listening.enter_async_context(shell)
                    listening.callback(tasks.create_task(self._watch(shell)).cancel)
                elif order == "leave":
                    await listening.aclose()
                elif shell and callable(order):
                    order(shell.machine)

    async def _watch(self, shell: ReceiverShell) -> None:
        async for event in shell:
            if isinstance(event, GopReleased):
                now = clock()
                await self._pipeline.feed(event)
                layers = event.layers if self._setup.with_layers else (b"",) * len(event.layers)
                told = dataclasses.replace(event, layers=layers)
                self._tell(messages.Released(told, now, checksums(event.layers)))


async def _serve() -> None:
    pipe = Pipe(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
    # No library may touch the pipes: on Windows, loading one waits for a read of standard input to end.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    receivers: dict[int, _Receiver] = {}
    async with asyncio.TaskGroup() as tasks:
        async for index, message in pipe:
            if isinstance(message, messages.Setup):
                receivers[index] = _Receiver(message, partial(pipe.send, index))
                tasks.create_task(receivers[index].run())
            else:
                receivers[index].orders.put_nowait(message)
        for receiver in receivers.values():
            receiver.orders.put_nowait(None)


if __name__ == "__main__":
    for number in stop_signals():  # The run decides how to stop, so that recordings are closed in order.
        signal.signal(number, signal.SIG_IGN)
    if sys.platform == "linux":  # In a container, nothing else would wake a stopped orphan.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGCONT))
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(_serve())
