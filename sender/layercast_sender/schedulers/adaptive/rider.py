"""What can ride on a repair: packets of the next GOP, for those who do not need the repair itself."""

from layercast_common.bitset import first
from layercast_common.coding.packet import Packet
from layercast_sender.schedulers.adaptive.forecast import Floats
from layercast_sender.schedulers.view import GopView

_NEGLIGIBLE_SHARE = 0.01


def best_rider(view: GopView, repair: Packet, gains: Floats, following: GopView) -> int:
    """All that is held by everyone who gains from the repair, since they must take it away again."""
    members = first(following.packet_count)
    for is_served, held in zip(gains > _NEGLIGIBLE_SHARE * gains.sum(), following.reported_held, strict=True):
        if is_served:
            members &= held
    rows = zip(view.reported_held, following.reported_held, strict=True)
    helps = any(not repair.members & ~held and members & ~held_next for held, held_next in rows)
    return members if helps else 0
