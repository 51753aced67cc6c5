"""What each receiver can be given.

The *served* get every layer, and the weakest of them sets the bitrate. The others get the layers that their
links can carry. One that cannot carry a chain's base is *weak*, and gets only what lies below it.
"""

import math
import statistics
from collections.abc import Sequence

from layercast_common.gop import Link
from layercast_common.protocol.messages import ChainState
from layercast_sender.audience.member import Member, Row
from layercast_sender.audience.membership import MISSED_HEARTBEAT, Audience
from layercast_sender.schedulers.view import HOPELESS_DELIVERY
from layercast_sender.transmit.pace import Pace

_GAIN_DB, _LEFT_OUT_DB = 13.0, 10.0
"""What ten times the bitrate adds to a picture, and what a receiver loses by not being served."""
_FAIRNESS_REACH = 0.8
"""Times fairness squared, how far below the typical receiver's delivery one is still served."""
_HYSTERESIS = 1.12
_STRONG_SHARE = 0.85
_FIRST_DELIVERY = 0.65
"""Until the links have been measured."""
_PEAK_SECONDS, _MEAN_GAIN = 13.0, 0.04
_GRACE_SECONDS, _LONGEST_GRACE = 0.8, 3.0
_SILENT_SECONDS = 0.35


class Service:
    def __init__(self, audience: Audience, pace: Pace) -> None:
        self.adjusts_bitrate = False
        self.asks_for_keys = True
        self.stores_small = False
        """The video is a file of closed GOPs that holds a small picture."""
        self.served: set[Member] = set()
        self.weak: set[Member] = set()
        self.strong: set[Member] = set()
        """They hear nearly as much as the best. Nobody else's repair may make them late."""
        self.delivery = 1.0
        """Of the weakest that is served."""
        self.burstiness = 1.0
        """The most, among those who are served."""
        self._grace_ends: dict[Member, float] = {}
        self._audience, self._pace = audience, pace
        self.base_packets = 0.0
        """Up to the end of the base: a fading peak, or the mean for a source that makes its own key pictures.

        Those can be many times the other GOPs, and arrive by mending.
        """

    def note_base(self, packets: float) -> None:
        """Here and in `ends`, packets count by their airtime, and one of full size is 1."""
        if self.asks_for_keys or self.stores_small:
            fade = math.exp(-self._pace.usual_seconds / _PEAK_SECONDS)
            self.base_packets = max(packets, fade * self.base_packets)
        else:
            self.base_packets += _MEAN_GAIN * (packets - self.base_packets)

    def review(self, fairness: float, now: float) -> None:
        members = self._audience.members.values()
        # A few unlucky first packets must not cost a receiver its place in the chain.
        heard = {m: max(1 - m.loss, _FIRST_DELIVERY * m.loss_is_assumed) for m in members}
        delivery = {m: heard[m] * (_HYSTERESIS if m in self.served else 1) for m in members}
        least = _least_served(sorted(delivery.values(), reverse=True), fairness) if delivery else 1
        self.served = self._with_grace({member for member in members if delivery[member] >= least}, now)
        best = max(heard.values(), default=1)
        self.strong = {member for member in members if heard[member] >= _STRONG_SHARE * best}
        weakest = min((max(heard[member], least / _HYSTERESIS) for member in self.served), default=1)
        self.delivery = max(weakest, HOPELESS_DELIVERY)
        self.burstiness = max((member.burstiness for member in self.served), default=1)
        if all(member.loss_is_assumed for member in members):
            self.delivery = min(self.delivery, _FIRST_DELIVERY)
        self.weak = {
            member
            for member in members
            if not (self.adjusts_bitrate and member in self.served)
            and self._heard_slots(member)
            < self.base_packets * (_HYSTERESIS if member in self.weak else 1 / _HYSTERESIS)
        }

    def _with_grace(self, worthy: set[Member], now: float) -> set[Member]:
        """Bad luck may pass before the bitrate has given way, and the way back takes a key picture."""
        ends = {member: self._grace_ends.get(member, now) for member in self._audience.members.values()}
        for member in worthy:
            if self.adjusts_bitrate and not member.loss_is_assumed:
                ends[member] = now + min(_GRACE_SECONDS * member.link.burstiness, _LONGEST_GRACE)
        self._grace_ends = ends
        return worthy | {member for member, end in ends.items() if now < end}

    @property
    def is_starved(self) -> bool:
        """Nobody can carry the base, and the bitrate cannot give way."""
        return 0 < len(self.weak) == len(self._audience.members)

    def is_hopeless(self, row: Row) -> bool:
        return 1 - row.loss < HOPELESS_DELIVERY

    def usable_layers(self, row: Row, link: Link, ends: Sequence[float], key: int) -> int:
        """The layers worth sending to `row`, of a GOP whose chain began with the GOP `key`."""
        if isinstance(row, Member):
            # With nobody to send to, neither a link's recovery nor a higher rate would ever show.
            if row in self.served and self.is_starved:
                return link.base + 1
            follows = link.intra_refresh or row.follows_chain(key)
            if row in self.weak or row.chain is ChainState.RESTING or not follows:
                return link.base
            if self.adjusts_bitrate and row in self.served:
                return len(ends)
        if not self.adjusts_bitrate or 1 - row.loss >= self.delivery:
            return len(ends)
        return max(link.base + 1, sum(end <= self._heard_slots(row) for end in ends))

    def is_listening(self, row: Row, now: float) -> bool:
        return isinstance(row, Member) and now - row.last_heard < _SILENT_SECONDS

    def is_waited_for(self, member: Member, now: float) -> bool:
        """Whether what it lacks holds the encoder back. One that has stopped hearing must not."""
        is_cut_off = now - member.last_progress > _SILENT_SECONDS and member.chain is ChainState.MENDING
        return not (is_cut_off or self.is_hopeless(member) or now - member.last_heard > MISSED_HEARTBEAT)

    def _heard_slots(self, row: Row) -> float:
        return self._pace.slots_per_gop * (1 - row.loss)


def _least_served(deliveries: list[float], fairness: float) -> float:
    """`deliveries` fall. Those that the best mean picture needs are served, and fairness adds the next."""
    decibels = [_GAIN_DB * math.log10(max(one, 1e-3)) for one in deliveries]
    gains = [one - decibels[0] + _LEFT_OUT_DB for one in decibels]
    totals = [count * gain for count, gain in enumerate(gains, 1)]
    for_the_mean = deliveries[totals.index(max(totals))]
    return min(for_the_mean, statistics.median_high(deliveries) * (1 - _FAIRNESS_REACH * fairness**2))
