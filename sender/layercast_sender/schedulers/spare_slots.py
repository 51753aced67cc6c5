"""What a scheduler that takes packets in flight as received does with a slot that would otherwise pass.

Under lockstep feedback nothing is ever in flight, so none of this touches the paper's model.
"""

from layercast_common.coding.packet import Packet
from layercast_sender.schedulers.view import GopView

TOLERATED_DOUBT = 0.01


def is_spare(view: GopView) -> bool:
    """A GOP's own slot always is. A shared one is if no other GOP needs it and no report is to be had."""
    shared = view.shared
    if shared is None:
        return True
    may_hear = shared.awaiting_reports or not shared.slots_to_poll
    return shared.backlog < 0 and not (may_hear and shared.round_trip_slots < view.slots_left)


def repeat_unconfirmed(view: GopView) -> Packet | None:
    """The oldest packet that a receiver who needs it may well have lost, and has not reported on."""
    if not is_spare(view):
        return None
    sent, receivers = view.sent, list(zip(view.reported_held, view.reported_slots, view.loss, strict=True))
    start, earlier_copies = view.memo.get("repeats", (0, {}))
    for slot in range(max(start, min(view.reported_slots, default=0)), len(sent)):
        copies = (*earlier_copies.pop(slot, ()), slot)
        view.memo["repeats"] = slot + 1, earlier_copies
        for held, reported, loss in receivers:
            doubt = loss ** sum(copy >= reported for copy in copies)
            if TOLERATED_DOUBT < doubt < 1 and sent[slot].members & ~held:
                earlier_copies[len(sent)] = copies
                return sent[slot]
    return None
