"""Why a video packet is sent, and how its GOP ended, for the packet log."""

from bisect import bisect_left
from collections.abc import Callable

from layercast_common.coding.packet import Packet
from layercast_common.protocol.tracing import Fields, as_on_wire
from layercast_sender.schedulers.view import absorb
from layercast_sender.transmit.gop import OutgoingGop


def reasons(gop: OutgoingGop, packet: Packet) -> Callable[[], Fields]:
    """Call it before the packet is sent. It keeps that moment's belief, and leaves the work for later."""
    view, is_late = gop.view, gop.is_late
    slot, slots_left = len(view.sent), view.slots_left
    belief = gop.rows, tuple(view.held), tuple(view.pivots)

    def fields() -> Fields:
        is_source = packet.members.bit_count() == 1 and packet not in view.sent[:slot]
        return {
            "why": "mending" if is_late else "source" if is_source else "repair",
            "for": [
                row.name
                for row, held, pivots in zip(*belief, strict=True)
                if absorb(held, pivots, packet) != (held, pivots)
            ],
            "layer": bisect_left(view.layer_ends, packet.members.bit_length()),
            "slots_left": slots_left,
        }

    return fields


def closing(gop: OutgoingGop) -> Fields:
    """Of a GOP that has left the queue, and so no longer changes."""
    view = gop.view
    lacking = (gop.lacking(position, len(view.layer_ends)) for position in range(len(gop.rows)))
    return as_on_wire(
        gop=gop.number,
        layer_ends=view.layer_ends,
        layer_worth=[round(worth, 3) for worth in view.layer_worth],
        is_key=gop.key == gop.number,
        slots_used=len(view.sent),
        lacking=[[row.name, count] for row, count in zip(gop.rows, lacking, strict=True) if count],
    )
