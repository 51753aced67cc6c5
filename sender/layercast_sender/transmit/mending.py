"""Chains in flight: whom each GOP is for, and how long its base stays worth repairing after its deadline.

A receiver that misses a base loses every picture until the next key picture, and that costs the whole room.
So the base is mended while what is lacking is less than a key picture would take.
"""

from collections.abc import Sequence

from layercast_common.gop import Link
from layercast_common.limits import MAX_MENDING_SECONDS
from layercast_sender.audience.member import Member
from layercast_sender.schedulers.view import ChainView
from layercast_sender.transmit.gop import OutgoingGop
from layercast_sender.transmit.pace import Pace
from layercast_sender.transmit.service import Service

_KEY_COST = 2.0
"""In key GOPs' bases. A key picture also freezes the receiver that waits for it, and blurs the others'."""
_KEPT_SHARE = 0.15
"""Of a GOP's time, for the bad luck of the strong."""
_TIME_TO_ASK = 0.45
"""For a receiver that has been quiet to say that it lacks the base, though several requests are lost."""


class Mending:
    def __init__(self, service: Service, pace: Pace) -> None:
        self._service, self._pace = service, pace
        self._key, self._key_packets = -1, 0

    def add(self, gop: OutgoingGop) -> None:
        base = gop.view.layer_ends[gop.link.base if gop.link else 0]
        if gop.link is None or gop.link.is_key:
            self._key, self._key_packets = gop.number, 0
        # The last key picture may have been a coarse one. To replace a slide takes as much as the slide did.
        self._key_packets = max(self._key_packets, base)
        gop.key, gop.is_irreplaceable = self._key, gop.link is not None and not self._service.asks_for_keys
        if self._service.stores_small:
            # The base of a closed GOP is one picture. It takes half of them to be better than the small ones.
            base = max(base, *gop.view.layer_ends[:-1], 0)
        self._service.note_base(base * self._packet_size(gop))

    def describe(self, gop: OutgoingGop, now: float) -> bool:
        """Tell the scheduler whom `gop` is for. False if nobody."""
        if (link := _link(gop)) is None:
            return True
        usable = self._usable(gop, link)
        if gop.is_late:
            needy = [at for at in self._needy(gop, link) if self._service.is_listening(gop.rows[at], now)]
            usable = [(link.base + 1) * (position in needy) for position in range(len(usable))]
        is_fitted = self._service.adjusts_bitrate
        gop.describe_chain(ChainView(link.base, tuple(usable), is_fitted, gop.is_late, gop.is_cut))
        return any(gop.lacking(position, layers) for position, layers in enumerate(usable))

    def gives_way(self, gop: OutgoingGop, later: Sequence[OutgoingGop], now: float) -> bool:
        """Whether `gop` would now make a later GOP late for the strong, and do too little good for that."""
        service, link = self._service, _link(gop)
        if link and self._is_outrun(gop, link, now):
            return True
        if not (later and link and (gop.is_late or gop.is_sent_whole)):
            return False
        ahead = service.strong.difference(gop.lacks(service.strong))
        # A still picture loses little by being late.
        is_urgent = not gop.is_late or later[-1].is_still
        if 2 * len(ahead) < len(service.strong) or (is_urgent and gop.lacks(service.served)):
            return False
        done = now + _KEPT_SHARE * self._pace.window_seconds
        for each in later:
            done += (needed := each.seconds_needed(ahead))
            if needed and done > each.last_slot:
                return True
        return False

    def keeps(self, gop: OutgoingGop, gops: Sequence[OutgoingGop], now: float) -> bool:
        """Whether `gop`, one of `gops` and past its deadline, stays in flight."""
        if (link := _link(gop)) is None:
            return False
        gop.is_late = True
        if gop.key != self._key or now >= gop.closes + MAX_MENDING_SECONDS:
            return False
        if (gop.is_irreplaceable or now < gop.closes + _TIME_TO_ASK) and gop.may_be_asked_for:
            return True
        late = [each for each in gops if each.is_late and each.link and each.rows is gop.rows]
        affordable = max(_KEY_COST * self._key_packets, self._pace.slots_per_gop * self._service.delivery)
        return any(
            sum(each.lacking(position, each.link.base + 1) for each in late if each.link) <= affordable
            for position in self._needy(gop, link)
        )

    def _is_outrun(self, gop: OutgoingGop, link: Link, now: float) -> bool:
        """Once a key picture has come, its pictures are of use only in time. Its sound goes all the same."""
        is_replaced = not link.is_key and gop.key != self._key
        is_at_base = len(gop.view.sent) >= (0, *gop.view.layer_ends)[link.base]
        return is_replaced and is_at_base and now + gop.seconds_needed(self._service.strong) > gop.last_slot

    def _usable(self, gop: OutgoingGop, link: Link) -> list[int]:
        size = self._packet_size(gop)
        ends = [end * size for end in gop.view.layer_ends]
        return [self._service.usable_layers(row, link, ends, gop.key) for row in gop.rows]

    def _packet_size(self, gop: OutgoingGop) -> float:
        """In slots of full size. A small MTU or a small GOP makes it far less than 1."""
        pace = self._pace
        return (gop.payload_size + pace.headers) / (pace.payload_bytes + pace.headers)

    def _needy(self, gop: OutgoingGop, link: Link) -> list[int]:
        return [
            position
            for position, (row, layers) in enumerate(zip(gop.rows, self._usable(gop, link), strict=True))
            if layers > link.base and isinstance(row, Member) and gop.lacking(position, link.base + 1)
        ]


def _link(gop: OutgoingGop) -> Link | None:
    """None also where the GOP is scheduled as if it were closed."""
    return gop.link if gop.own_slots is None and gop.scheduler.chain_fairness is not None else None
