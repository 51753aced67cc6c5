"""Starts a process for each receiver, and makes sure that every one of them ends."""

import asyncio
import contextlib
import os
import resource
import socket
import subprocess
import sys
from collections.abc import AsyncIterator

from layercast.lab.runner.channel import Channel

_SPARE_DESCRIPTORS = 128


@contextlib.asynccontextmanager
async def receiver_processes(count: int) -> AsyncIterator[list[Channel]]:
    _allow_descriptors(2 * count + _SPARE_DESCRIPTORS)
    with contextlib.ExitStack() as cleanup:
        pairs = [[cleanup.enter_context(end) for end in socket.socketpair()] for _ in range(count)]
        nursery = _start_nursery([theirs.fileno() for _, theirs in pairs])
        channels: list[Channel] = []
        try:
            for ours, theirs in pairs:
                theirs.close()
                channels.append(await Channel.over(ours.dup()))
            yield channels
        finally:
            for channel, (ours, _) in zip(channels, pairs, strict=False):
                channel.close()
                with contextlib.suppress(OSError):
                    ours.shutdown(socket.SHUT_RDWR)
            await asyncio.to_thread(nursery.communicate)


def _start_nursery(descriptors: list[int]) -> subprocess.Popen[bytes]:
    """In a process group of its own, so that Ctrl-C reaches the run alone."""
    return subprocess.Popen(
        # -P: a file in the working directory must not shadow a module.
        [sys.executable, "-P", "-m", "layercast.lab.runner.nursery", *map(str, descriptors)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        pass_fds=descriptors,
        process_group=0,
        # A process must have one thread when it forks.
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )


def _allow_descriptors(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))
