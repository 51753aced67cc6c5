"""Fills one slot: codes the packet that a scheduler has named, and the rider that it may carry."""

from collections.abc import Iterable

from layercast_common.coding import gf256
from layercast_common.coding.packet import Coding, Packet
from layercast_common.events import EventLog
from layercast_common.limits import MAX_RIDDEN_PACKETS
from layercast_common.protocol.messages import Rider
from layercast_common.protocol.wire import largest_paired_header
from layercast_sender.config import MAX_SLOTS
from layercast_sender.events import SenderEvent, SlotSent
from layercast_sender.transmit.gop import OutgoingGop


class SlotCoder:
    def __init__(self, room: int, log: EventLog[SenderEvent], *, traces: bool) -> None:
        """`room` is the bytes that a message may take."""
        self._room, self._log, self._traces = room, log, traces

    def code(
        self, gop: OutgoingGop, packet: Packet, gops: Iterable[OutgoingGop], sequence: int
    ) -> tuple[bytes, Rider | None]:
        following = next((each for each in gops if each.number == gop.number + 1), None)
        rider = self._rider(gop, packet, following) if following else None
        payload = self._payload(gop, packet, sequence)
        if following and rider:
            payload = gf256.add(payload, self._payload(following, rider.packet, sequence))
            self._log.count("riders")
        self._log.count("video_packets")
        self._log.count("coded_packets", packet.coding is Coding.DENSE or packet.members.bit_count() > 1)
        return payload, rider

    def _rider(self, gop: OutgoingGop, packet: Packet, following: OutgoingGop) -> Rider | None:
        view, next_view = gop.view, following.view
        if not (gop.scheduler.adds_riders and following.scheduler is gop.scheduler):
            return None
        if not (view.shared and next_view.shared and 0 < len(next_view.sent) < MAX_SLOTS):
            return None
        counts = view.packet_count, next_view.packet_count
        size = largest_paired_header(*counts) + max(gop.payload_size, following.payload_size)
        if max(counts) > MAX_RIDDEN_PACKETS or size > self._room:
            return None
        following.follow_audience()
        members = gop.scheduler.rider(view, packet, next_view)
        return Rider(len(next_view.sent), members) if members else None

    def _payload(self, gop: OutgoingGop, packet: Packet, sequence: int) -> bytes:
        if self._traces:
            view, names = gop.view, tuple(row.name for row in gop.rows)
            belief = tuple(view.held), tuple(view.reported_held)
            self._log.events.append(
                SlotSent(gop.number, len(view.sent), packet, view.layer_ends, names, *belief)
            )
        return gop.send(packet, sequence)
