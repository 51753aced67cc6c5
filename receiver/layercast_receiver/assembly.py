"""Collects the GOPs in flight, and releases each in order: once it is whole, or at its deadline."""

import math

from layercast_common.bitset import unbroken_run
from layercast_common.layout import Assembly, assemble
from layercast_common.limits import MAX_GOPS_IN_FLIGHT, MAX_LATENCY
from layercast_common.logbook import Logbook
from layercast_common.messages import Holding, Video
from layercast_receiver.decoder import PacketDecoder
from layercast_receiver.events import GopReleased, ReceiverEvent

_LONGEST_ANNOUNCED_GAP = 1024


class _OpenGop:
    __slots__ = ("deadline", "decoder")

    def __init__(self, video: Video) -> None:
        self.decoder = PacketDecoder(video.packet_count, len(video.payload))
        self.deadline = math.inf


class Assembler:
    def __init__(self, first_gop: int, logbook: Logbook[ReceiverEvent]) -> None:
        self.next_gop = first_gop
        """The first that is not released."""
        self.layers = 0
        self.pictures = 0
        self.next_deadline = math.inf
        self._open: dict[int, _OpenGop] = {}
        self._logbook = logbook

    def add(self, number: int, video: Video, now: float) -> None:
        if number < self.next_gop:
            return
        if (gop := self._open.get(number)) is None:
            self.release_before(number + 1 - MAX_GOPS_IN_FLIGHT, now)
            gop = self._open[number] = _OpenGop(video)
        decoder = gop.decoder
        if video.packet_count != decoder.packet_count or len(video.payload) != decoder.payload_size:
            self._logbook.count("refused_malformed")
            return
        # The packet that met the least delay knows best.
        if (deadline := now + min(video.time_left, MAX_LATENCY)) < gop.deadline:
            gop.deadline = deadline
            self.next_deadline = min(self.next_deadline, deadline)
        if decoder.add(video.packet, video.slot, video.payload):
            self._logbook.counters["useful_packets"] += 1
            if decoder.held == decoder.everything:
                self.release_before(self.next_gop, now)

    def holdings(self) -> tuple[Holding, ...]:
        return tuple(
            Holding(number, gop.decoder.held, gop.decoder.pivots)
            for number, gop in sorted(self._open.items())
        )

    def release_due(self, now: float) -> None:
        if now >= self.next_deadline:
            self.release_before(1 + max(n for n, gop in self._open.items() if gop.deadline <= now), now)

    def release_unheard_before(self, number: int, now: float) -> None:
        """The sender has closed them. A GOP that has begun still waits, for packets that were overtaken."""
        while self.next_gop < (end := min([number, *self._open])):
            self.release_before(end, now)

    def release_all(self, now: float) -> None:
        if self._open:
            self.release_before(max(self._open) + 1, now)

    def release_before(self, end: int, now: float) -> None:
        """Release the GOPs before `end`, and those after that are whole."""
        while self.next_gop < end or self._next_is_whole():
            gop = self._open.pop(self.next_gop, None)
            if gop is None and (skipped := min([end, *self._open]) - self.next_gop) > _LONGEST_ANNOUNCED_GAP:
                self._logbook.count("gops", skipped)
                self._logbook.count("gops_lost", skipped)
                self.next_gop += skipped
            else:
                self._release(gop, now)
        self.next_deadline = min((gop.deadline for gop in self._open.values()), default=math.inf)

    def _next_is_whole(self) -> bool:
        gop = self._open.get(self.next_gop)
        return gop is not None and gop.decoder.held == gop.decoder.everything

    def _release(self, gop: _OpenGop | None, now: float) -> None:
        assembly, logbook = Assembly(), self._logbook
        if gop is not None:
            decoder = gop.decoder
            assembly = assemble(decoder.prefix(unbroken_run(decoder.held)), decoder.payload_size)
        if assembly.corrupt:
            logbook.count("layers_corrupt")
            logbook.tell("corrupt-layer", "a layer failed its checksum and was left out", now)
        self.layers = len(assembly.layers)
        self.pictures += assembly.pictures
        logbook.count("gops")
        logbook.count("gops_lost", not assembly.layers)
        logbook.count("layers", self.layers)
        logbook.count("pictures", assembly.pictures)
        logbook.events.append(
            GopReleased(self.next_gop, assembly.layers, assembly.layer_count, assembly.pictures)
        )
        self.next_gop += 1
