"""`layercast send` and `layercast recv`. The settings are `unicast` and the flags of `send`.

The commands run unchanged but for stopwatches: on each GOP sent and, in `record`, on each GOP received.
"""

import importlib
import logging
import os
import pkgutil
import select
import sys
import time
import traceback
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import av

from benchmarks.contenders.plan import GROUP, PORT, Plan, Sent
from benchmarks.harness import mpegts
from benchmarks.harness.playback import FPS, GOP_PICTURES, Arrival, Coded
from benchmarks.harness.processes import sleep_until
from layercast.cli import main
from layercast_common.gop import LayeredGop
from layercast_common.media import nal
from layercast_receiver.events import GopReleased, ReceiverEvent
from layercast_receiver.io.shell import ReceiverShell
from layercast_sender.io.shell import SenderShell

SHARE = 0.98
"""Of the link, for `--rate`, which counts no Ethernet headers."""

_HEAD_START = 0.5
_SLOW_START = 1.0
"""How much later than planned the sender may have begun."""


def load() -> None:
    """Import now what the commands would, so that the processes forked from this one need not."""
    for package in ("layercast_common", "layercast_sender", "layercast_receiver"):
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            importlib.import_module(module.name)


def send(plan: Plan) -> Sent:
    times, durations, add_gop = [], [0.0], SenderShell.add_gop

    def timed(shell: SenderShell, gop: LayeredGop) -> None:
        times.append(time.monotonic())
        durations.append(gop.duration)
        add_gop(shell, gop)

    flags = [f"--{name}={value}" for name, value in plan.settings.items() if name != "unicast"]
    sleep_until(plan.start - _HEAD_START)
    with patch.object(SenderShell, "add_gop", timed):
        _run("send", str(plan.video), _url(plan), *flags)
    starts = [moment - offset for moment, offset in zip(times, accumulate(durations), strict=False)]
    return Sent(starts[0], max(starts) - starts[0])


def receive(plan: Plan, place: int) -> list[Arrival]:
    """The pictures of `recv URL -`, each with the time at which it came out of the pipe."""
    output, theirs = os.pipe()
    # It ends with this process's group.
    if not (command := os.fork()):
        try:
            sys.stdout = os.fdopen(os.dup2(theirs, 1), "w")
            _run("recv", _url(plan), "-", "--timeout=30s")
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)
    os.close(theirs)
    reads = []
    while select.select([output], [], [], max(0, plan.end + _SLOW_START - time.monotonic()))[0]:
        if not (data := os.read(output, 1 << 16)):
            if os.waitpid(command, 0)[1]:
                raise RuntimeError("layercast recv failed")
            break
        reads.append((time.monotonic(), data))
    # Parsing waits until the others have finished, so as not to take their processor.
    sleep_until(plan.end + _SLOW_START)
    return mpegts.pictures(reads)


def record(plan: Plan, place: int) -> list[Arrival]:
    """The pictures of an MP4 recording of closed GOPs, each with the time of its GOP's release."""
    released, next_event = {}, ReceiverShell.__anext__

    async def timed(shell: ReceiverShell) -> ReceiverEvent:
        event = await next_event(shell)
        if isinstance(event, GopReleased):
            released[event.gop] = time.monotonic()
        return event

    with TemporaryDirectory() as folder, patch.object(ReceiverShell, "__anext__", timed):
        recording = Path(folder, "recording.mp4")
        _run("recv", _url(plan), str(recording), "--timeout=10s")
        # Reading waits until the others have finished, so as not to take their processor.
        sleep_until(plan.end + 1)
        return [Arrival(released[number // GOP_PICTURES], number, data) for number, data in _read(recording)]


def _url(plan: Plan) -> str:
    return f"udp://{plan.sender if plan.settings.get('unicast') else GROUP}:{PORT}"


def _run(*arguments: str) -> None:
    logging.disable(logging.WARNING)
    if main(arguments):
        raise RuntimeError(f"layercast {arguments[0]} failed")


def _read(recording: Path) -> Iterator[Coded]:
    if recording.exists():
        with av.open(recording) as container:
            for packet in container.demux(video=0):
                if packet.pts is not None and packet.time_base:
                    yield (
                        round(packet.pts * packet.time_base * FPS),
                        nal.join(nal.split_sized(bytes(packet), 4)),
                    )
