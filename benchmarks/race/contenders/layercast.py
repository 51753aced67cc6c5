"""`layercast send` and `layercast recv`, on their defaults at 98% of the link. The recordings are judged.

The commands run unchanged but for two stopwatches: on the first GOP sent, and on each GOP received.
"""

import logging
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import av

from benchmarks.race.clip import FPS, GOP_PICTURES, GOP_SECONDS
from benchmarks.race.contenders.protocol import GROUP, PORT, Briefing, sleep_until
from benchmarks.race.judge import Arrival
from layercast.cli import main
from layercast_common.gop import LayeredGop
from layercast_common.media import Recorder, nal
from layercast_receiver.events import GopReleased, ReceiverEvent
from layercast_receiver.io.shell import ReceiverShell
from layercast_sender.io.shell import SenderShell

_URL = f"udp://{GROUP}:{PORT}"
_SHARE = 0.98
_HEAD_START = 0.5


def send(briefing: Briefing) -> list[float]:
    added, add_gop = [], SenderShell.add_gop

    def timed(shell: SenderShell, gop: LayeredGop) -> None:
        added.append(time.monotonic())
        add_gop(shell, gop)

    with TemporaryDirectory() as folder, patch.object(SenderShell, "add_gop", timed):
        video = Path(folder, "clip.mp4")
        with Recorder(video) as recorder:
            for gop in briefing.clip.gops:
                recorder.write(gop)
        flags = {
            "rate": round(briefing.link * _SHARE),
            "wait-for": len(briefing.receivers),
            **briefing.settings,
        }
        sleep_until(briefing.start - _HEAD_START)
        _run("send", str(video), _URL, *(f"--{name}={value}" for name, value in flags.items()))
    return [added[0] + number * GOP_SECONDS for number in range(len(briefing.clip.gops))]


def receive(briefing: Briefing, place: int) -> list[Arrival]:
    released, next_event = {}, ReceiverShell.__anext__

    async def timed(shell: ReceiverShell) -> ReceiverEvent:
        event = await next_event(shell)
        if isinstance(event, GopReleased):
            released[event.gop] = time.monotonic()
        return event

    with TemporaryDirectory() as folder, patch.object(ReceiverShell, "__anext__", timed):
        recording = Path(folder, "recording.mp4")
        _run("recv", _URL, str(recording), "--timeout=10s")
        # Reading waits until the others have finished, so as not to take their processor.
        sleep_until(briefing.end + 1)
        return [Arrival(released[number // GOP_PICTURES], number, data) for number, data in _read(recording)]


def _run(*arguments: str) -> None:
    logging.disable(logging.WARNING)
    if main(arguments):
        raise RuntimeError(f"layercast {arguments[0]} failed")


def _read(recording: Path) -> Iterator[tuple[int, bytes]]:
    if recording.exists():
        with av.open(recording) as container:
            for packet in container.demux(video=0):
                if packet.pts is not None and packet.time_base:
                    yield (
                        round(packet.pts * packet.time_base * FPS),
                        nal.join(nal.split_sized(bytes(packet), 4)),
                    )
