"""Plain UDP multicast: every datagram once, evenly paced."""

import contextlib
import socket
import time
from collections.abc import Callable

from benchmarks.contenders import framing
from benchmarks.contenders.plan import GROUP, PORT, Plan, Sent
from benchmarks.harness.playback import FPS, GOP_SECONDS, Arrival
from benchmarks.harness.processes import sleep_until

_DATAGRAM = 1472
_FILLERS = 16


def send(plan: Plan) -> Sent:
    with socket.socket(type=socket.SOCK_DGRAM) as out:
        return stream(plan, lambda datagram: out.sendto(datagram, (GROUP, PORT)), _DATAGRAM)


def receive(plan: Plan, place: int) -> list[Arrival]:
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind((GROUP, PORT))
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(GROUP) + bytes(4))
        return collect(plan, listener)


def stream(plan: Plan, emit: Callable[[bytes], object], size: int) -> Sent:
    """A stream need not wait for a whole batch, so each goes out while it is being encoded."""
    # RIST drops its first datagram, and sees a loss only by a later one. So empty pieces lead and trail.
    filler = [framing.frame([(0, b"")])] * _FILLERS
    video = [
        (ready, len(pictures) / FPS, list(framing.datagrams(pictures, size)))
        for ready, pictures in plan.batches
    ]
    first, last = video[0][0] - video[0][1], video[-1][0]
    lead = [(first - turn * GOP_SECONDS, GOP_SECONDS, filler) for turn in (1, 0)]
    trail = [(last + turn * GOP_SECONDS, GOP_SECONDS, filler) for turn in (1, 2)]
    for ready, seconds, datagrams in (*lead, *video, *trail):
        for place, datagram in enumerate(datagrams):
            sleep_until(plan.start + ready - seconds * (1 - place / len(datagrams)))
            emit(datagram)
    sleep_until(plan.end)
    return Sent(plan.start)


def collect(plan: Plan, listener: socket.socket) -> list[Arrival]:
    arrivals: list[Arrival] = []
    for left in plan.waits():
        listener.settimeout(left)
        with contextlib.suppress(TimeoutError):
            arrivals += framing.unframe(listener.recv(_DATAGRAM), time.monotonic())
    return arrivals
