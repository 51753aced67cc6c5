"""Starts a process for each receiver, and makes sure that every one of them ends."""

import asyncio
import contextlib
import multiprocessing
import os
import signal
import socket
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess

import psutil

from layercast.lab.runner import worker
from layercast.lab.runner.channel import Channel
from layercast.lab.spawning import main_hidden
from layercast_common.net.loop import clock
from layercast_common.signals import stop_signals

if sys.platform == "win32":
    _CONTEXT = multiprocessing.get_context("spawn")
else:
    import resource

    _CONTEXT = multiprocessing.get_context("forkserver")

_DESCRIPTORS_EACH = 5
_SPARE_DESCRIPTORS = 128
_GRACE = 1.0
# A process must have one thread when it forks, and a file in the working directory must not shadow a module.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "PYTHONSAFEPATH": "1"}


@contextlib.asynccontextmanager
async def receiver_processes(count: int) -> AsyncIterator[list[Channel]]:
    _allow_descriptors(_DESCRIPTORS_EACH * count + _SPARE_DESCRIPTORS)
    with contextlib.ExitStack() as cleanup:
        pairs = [[cleanup.enter_context(end) for end in socket.socketpair()] for _ in range(count)]
        processes: list[BaseProcess] = []
        channels: list[Channel] = []
        loop = asyncio.get_running_loop()
        starting = loop.run_in_executor(None, _start, [theirs for _, theirs in pairs], processes)
        try:
            await asyncio.shield(starting)
            for ours, theirs in pairs:
                theirs.close()
                channels.append(await Channel.over(ours.dup()))
            yield channels
        finally:
            await asyncio.wait([starting])
            for channel in channels:
                channel.close()
            for ours, _ in pairs:
                with contextlib.suppress(OSError):
                    ours.shutdown(socket.SHUT_RDWR)
            await asyncio.to_thread(_end, processes)


def _start(sockets: list[socket.socket], processes: list[BaseProcess]) -> None:
    """A receiver for each socket, and last their watchdog."""

    def start(function: Callable[..., None], argument: object) -> None:
        process = _CONTEXT.Process(target=_ignoring_signals, args=(function, argument))
        process.start()
        processes.append(process)

    # Importing once is far cheaper. The libraries of macOS start threads, and so do not survive a fork.
    if sys.platform != "darwin":
        _CONTEXT.set_forkserver_preload([__name__])
    with _inheritance(), main_hidden():
        for sock in sockets:
            start(worker.serve, sock)
        start(_watchdog, [process.pid for process in processes])


def _end(processes: list[BaseProcess]) -> None:
    """A receiver ends by itself when its channel closes, unless it is stopped or stuck."""
    deadline = clock() + _GRACE
    for process in processes[:-1]:
        process.join(max(0.0, deadline - clock()))
    for process in processes:
        process.kill()
        process.join()


def _watchdog(pids: list[int]) -> None:
    """Does the work of `_end` for a run that was killed."""
    receivers = []
    for pid in pids:
        with contextlib.suppress(psutil.Error):
            receivers.append(psutil.Process(pid))
    if parent := multiprocessing.parent_process():
        parent.join()
    for receiver in psutil.wait_procs(receivers, _GRACE)[1]:
        with contextlib.suppress(psutil.Error):
            receiver.kill()


def _ignoring_signals(function: Callable[[object], None], argument: object) -> None:
    """The run decides how to stop, so that recordings are closed in order."""
    for number in stop_signals():
        signal.signal(number, signal.SIG_IGN)
    function(argument)


@contextlib.contextmanager
def _inheritance() -> Iterator[None]:
    """What the processes that this thread starts take over, the fork server among them."""
    with contextlib.ExitStack() as undo:
        undo.callback(
            os.environ.update, {name: os.environ[name] for name in _ENVIRONMENT.keys() & os.environ}
        )
        for name, value in _ENVIRONMENT.items():
            os.environ[name] = value
            undo.callback(os.environ.pop, name)
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # Starting it unblocks signals.
            blocked = signal.pthread_sigmask(signal.SIG_BLOCK, stop_signals())
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, blocked)
        yield


def _allow_descriptors(count: int) -> None:
    if sys.platform != "win32":
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))
