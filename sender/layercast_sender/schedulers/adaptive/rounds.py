"""A chain with nothing to shed: everybody gets all that it can use, in rounds of repair.

A round sends until the chance that somebody still lacks a packet is below a risk, and then asks for NACKs.
The risk falls with the rounds that still fit before the deadline, so early rounds waste nothing and the last
is the thickest. A bitrate that gives way to repair makes any chain such a one, until the link is well behind.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from layercast_common.bitset import first
from layercast_common.coding.packet import Packet
from layercast_sender.schedulers.adaptive import tuning
from layercast_sender.schedulers.adaptive.combination import plainest
from layercast_sender.schedulers.view import HOPELESS_DELIVERY, ChainView, GopView, SharedAirtime


class _Need(NamedTuple):
    row: int
    lacking: int
    """The rank, as last reported."""
    coming: int
    """The packets sent since, of those that could raise it."""
    delivery: float

    def risk(self, more: int) -> float:
        """Minus the logarithm of the chance that enough arrive, so that risks add up.

        The signed root of the binomial deviance is close to normal, even far in the tail. Bursts are left to
        NACKs: a margin that outlasted them in every GOP would fill the link.
        """
        packets, delivery = self.coming + more, min(self.delivery, 1 - 1e-4)
        if packets < self.lacking:
            return math.inf
        share = (self.lacking - 0.5) / packets
        deviance = share * math.log(share / delivery) + (1 - share) * math.log((1 - share) / (1 - delivery))
        root = math.sqrt(packets * max(deviance, 0))
        return -math.log(max(math.erfc(math.copysign(root, share - delivery)) / 2, 1e-9))


def applies(view: GopView) -> bool:
    """Upper layers are weighed by a plan, unless the bitrate is fitted and everybody answers promptly."""
    if not ((shared := view.shared) and (chain := view.chain)):
        return False
    is_prompt = shared.slow_answer_slots <= 1 + tuning.PROMPT_ANSWER * shared.slots_per_gop
    return _has_nothing_to_shed(view, chain) or (chain.is_fitted and is_prompt and all(view.reporting))


class Rounds:
    def __init__(self, view: GopView, fairness: float) -> None:
        self._view, self._fairness = view, fairness
        self._served: dict[int, tuple[int, int]] = {}
        """By row, the report that a round has answered. Until there is another, silence is good news."""
        self._rows = view.loss
        self._unserved_slots = 0

    def keeps_up(self, chain: ChainView, shared: SharedAirtime, unsent: int) -> bool:
        """Whether to finish this GOP leaves it and the next nearly in time."""
        view = self._view
        if _has_nothing_to_shed(view, chain):
            return True
        needs = self._needs(chain, self.top(chain), unsent)
        slots = unsent + max((need.lacking / need.delivery - need.coming for need in needs), default=0)
        lateness = max(slots - view.slots_left, shared.backlog + slots - shared.slack)
        return min(slots / tuning.FEW_SLOTS, lateness / tuning.TOLERATED_LATENESS) <= shared.slots_per_gop

    def top(self, chain: ChainView) -> int:
        """The packets that somebody can use."""
        return max(self._ends(chain), default=0)

    def next_round(self, chain: ChainView, shared: SharedAirtime) -> list[Packet]:
        """Its repairs, once the source packets are out. Lower layers go first, as they help everybody."""
        view, packets, top = self._view, list[Packet](), self.top(chain)
        for end in sorted(set(self._ends(chain)) - {0}):
            needs = self._needs(chain, end, 0, packets)
            slots = _slots_for(view, chain, shared, needs, is_weak=end < top)
            if end < top:
                spare = max(
                    tuning.UNSERVED_SLOTS * self._fairness * shared.slots_per_gop, tuning.FEWEST_UNSERVED
                )
                slots = round(min(slots, max(spare - self._unserved_slots, -shared.backlog, 0)))
                self._unserved_slots += slots
            for need in needs:
                self._served[need.row] = view.reported_pivots[need.row], view.reported_slots[need.row]
            if slots and (packet := _repair_up_to(view, chain, end)):
                packets += [packet] * slots
        return packets

    def _ends(self, chain: ChainView) -> list[int]:
        """By row, the packets that it can use."""
        ends, losses = (0, *self._view.layer_ends), self._view.loss
        rows = zip(chain.usable, losses, strict=True)
        return [ends[layers] * (1 - loss >= HOPELESS_DELIVERY) for layers, loss in rows]

    def _needs(self, chain: ChainView, end: int, unsent: int, planned: Sequence[Packet] = ()) -> list[_Need]:
        view, needs = self._view, []
        if self._rows is not view.loss:
            self._rows, self._served = view.loss, {}
        for row, own_end in enumerate(self._ends(chain)):
            pivots, slots, held = view.reported_pivots[row], view.reported_slots[row], view.reported_held[row]
            lacking = (first(end) & ~pivots).bit_count()
            if own_end == end and lacking and self._served.get(row) != (pivots, slots):
                since = (*view.sent[slots:], *planned)
                coming = unsent + sum(_serves(packet, held, end) for packet in since)
                needs.append(_Need(row, lacking, coming, 1 - view.loss[row]))
        return needs


def _has_nothing_to_shed(view: GopView, chain: ChainView) -> bool:
    return len(view.layer_ends) == chain.base + 1


def _serves(packet: Packet, held: int, end: int) -> bool:
    """A repair of lower layers alone may find nothing left to repair."""
    unknown = packet.members & ~held
    is_source = packet.members.bit_count() == 1
    return 0 < unknown <= first(end) and (
        is_source or unknown.bit_length() == (first(end) & ~held).bit_length()
    )


def _slots_for(
    view: GopView, chain: ChainView, shared: SharedAirtime, needs: list[_Need], *, is_weak: bool
) -> int:
    if not needs:
        return 0
    likely = max(max(need.lacking / need.delivery - need.coming for need in needs), 0)
    rounds = max(view.slots_left - likely, 0) / (shared.slow_answer_slots + tuning.ROUND_SLOTS)
    last_risk = tuning.LAST_RISK * len(view.loss)
    risk = tuning.MOST_RISK * min(last_risk / tuning.MOST_RISK, 1) ** (1 / max(rounds, 1))
    risk = tuning.LATE_RISK if chain.is_late else risk
    risk = min(risk, tuning.WEAK_RISK) if is_weak else risk
    risk *= tuning.CUT_SHARE if chain.is_cut else 1

    def slots_at(risk: float) -> int:
        # A burst takes the margin along with the rest, so NACKs serve it better.
        risk *= max(shared.burstiness / tuning.MILD_BURSTINESS, 1)
        # Nobody will hear of it if one that does not report is left short.
        weighed = [(1 if view.reporting[need.row] else risk / last_risk, need) for need in needs]
        return bisect_left(
            range(round(2 * likely) + tuning.MOST_SLOTS_BESIDES),
            True,
            key=lambda more: sum(weight * need.risk(more) for weight, need in weighed) <= risk,
        )

    # Slots that would idle spare the receivers a NACK.
    slots, idle = slots_at(risk), -shared.backlog
    return max(slots, int(min(slots_at(tuning.IDLE_RISK), idle))) if idle > slots else slots


def _repair_up_to(view: GopView, chain: ChainView, end: int) -> Packet | None:
    """Above `end` goes whatever those who need no more already hold, which repairs the others for free."""
    members = first(view.packet_count)
    for layers, held in zip(chain.usable, view.reported_held, strict=True):
        if layers and view.layer_ends[layers - 1] == end and first(end) & ~held:
            members &= held | first(end)
    return plainest(members, view)
