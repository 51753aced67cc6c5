"""One GOP between its arrival and its deadline. Only this module writes to its scheduler's view."""

import math
from bisect import bisect_left
from collections.abc import Collection
from dataclasses import replace

from layercast_common.bitset import first
from layercast_common.coding.packet import Packet
from layercast_common.gop import LayeredGop
from layercast_common.limits import MAX_MENDING_SECONDS
from layercast_common.protocol.layout import CutGop
from layercast_common.protocol.messages import ChainState
from layercast_sender.audience.member import Member, Row
from layercast_sender.audience.membership import Audience
from layercast_sender.config import MAX_SLOTS
from layercast_sender.schedulers.api import GuardedScheduler
from layercast_sender.schedulers.view import (
    HOPELESS_DELIVERY,
    USUAL_SLOTS_A_PACKET,
    ChainView,
    GopView,
    SharedAirtime,
    absorb,
)
from layercast_sender.transmit.coding import PacketEncoder

_BAD_LUCK = 0.7
"""In deviations: of several receivers, one is always unlucky."""
_LEAST_CHANCE = 0.12
"""Of a receiver having a GOP whole, for its silence to be likelier that than a lost report."""
_SLOW_ANSWER_SECONDS, _LEAST_CHANCE_IF_SLOW = 0.04, 0.97
"""The same, where a request would come too late to put a wrong guess right."""


class OutgoingGop:
    def __init__(
        self, number: int, gop: LayeredGop, cut: CutGop, scheduler: GuardedScheduler, audience: Audience
    ) -> None:
        self.number = number
        self.scheduler = scheduler
        self.payload_size = cut.payload_size
        self.view = GopView(cut.layer_ends, [], gop.worth)
        self.arrival = self.duration = self.slot_seconds = 0.0
        self.closes = 0.0
        """Its deadline, less the time that a packet takes."""
        self.last_slot = self.sent_at = 0.0
        """The last moment at which a packet is not held beyond that, and when it last had a slot."""
        self.link, self.is_still, self.is_cut = gop.link, gop.is_still, gop.is_cut
        self.key = number
        """The GOP that its chain began with."""
        self.is_late = False
        """Past its deadline, and kept only to mend its base."""
        self.is_irreplaceable = False
        """No key picture can be asked for in its place."""
        self.own_slots: int | None = None
        """Set when it has fixed slots, and shares none."""
        self.rows: tuple[Row, ...] = ()
        self._audience = audience
        self._encoder = PacketEncoder(cut.data, cut.payload_size)
        self._first_slot, self._slots_passed = -math.inf, 0
        self._sequences: list[int] = []
        self._positions: dict[Row, int] = {}
        self._everything = first(self.view.packet_count)
        self._unfinished = 0
        self._presumed: dict[Row, tuple[int, int, int]] = {}
        """What each last reported, of those whom the view shows as complete for their silence."""
        self._sources = 0

    @property
    def is_delivered(self) -> bool:
        return bool(self.rows) and not self._unfinished

    @property
    def is_settled(self) -> bool:
        """Delivered, unless somebody who has been quiet says otherwise."""
        return bool(self.rows) and self._unfinished == len(self._presumed)

    @property
    def may_be_asked_for(self) -> bool:
        return bool(self._presumed or self._audience.panel or not self._audience.members)

    @property
    def is_sent_whole(self) -> bool:
        return self._sources == self._everything

    @property
    def is_spent(self) -> bool:
        return self.own_slots is not None and self._slots_passed >= self.own_slots

    @property
    def next_own_slot(self) -> float:
        return self._first_slot + self._slots_passed * self.slot_seconds

    @property
    def last_sequence(self) -> int | None:
        return self._sequences[-1] if self._sequences else None

    def without_base(self) -> set[Row]:
        """Those who reported on this GOP, and lack part of its base layer whatever is still in flight."""
        view, base = self.view, first(self.view.layer_ends[0])
        rows = zip(self.rows, view.held, view.reported_slots, strict=True)
        return {row for row, held, slots in rows if slots and base & ~held}

    def lacking(self, position: int, layers: int) -> int:
        """The rank that a row has reported lacking in the first `layers` layers."""
        end = self.view.layer_ends[layers - 1] if layers else 0
        return (first(end) & ~self.view.reported_pivots[position]).bit_count()

    def lacks(self, receivers: Collection[Member]) -> dict[Member, int]:
        """The rank that each has reported lacking of what it can use, if any."""
        view = self.view
        usable = dict(enumerate(view.chain.usable if view.chain else ()))
        return {
            row: lacking
            for position, row in enumerate(self.rows)
            if isinstance(row, Member)
            and row in receivers
            and (lacking := self.lacking(position, usable.get(position, len(view.layer_ends))))
        }

    def seconds_needed(self, receivers: Collection[Member]) -> float:
        """To complete the unluckiest of them, once the packets in flight have come."""
        view, slots = self.view, 0.0
        for member, lacking in self.lacks(receivers).items():
            loss = min(member.loss, 1 - HOPELESS_DELIVERY)
            arrivals = lacking + _BAD_LUCK * math.sqrt(lacking * loss)
            in_flight = len(view.sent) - view.reported_slots[self._positions[member]]
            slots = max(slots, arrivals / (1 - loss) - in_flight)
        return slots * self.slot_seconds

    def describe_chain(self, chain: ChainView) -> None:
        if chain != self.view.chain:
            self.view.chain = chain
            self.view.revision += 1

    def follow_audience(self) -> None:
        if (rows := self._audience.rows) is self.rows:
            return
        view = self.view
        origins = [self._positions.get(row) for row in rows]
        view.rearrange(origins, [row.loss for row in rows], [row.headcount for row in rows])
        self.rows, self._positions = rows, {row: position for position, row in enumerate(rows)}
        for position, row in enumerate(rows):
            if isinstance(row, Member) and row.first_gop > self.number:
                view.record_report(position, self._everything, self._everything, len(view.sent))
        self._presumed = {row: was for row, was in self._presumed.items() if row in self._positions}
        self._unfinished = sum(held != self._everything for held in view.reported_held) + len(self._presumed)

    def offer_own_slot(self, own_slots: int, now: float) -> Packet | None:
        if not self._slots_passed:
            # A GOP that starts late hurries, so that the next one does not.
            due = min(max(self.arrival + self.duration, now + self.duration / 2), self.closes)
            self._first_slot, self.slot_seconds = now, (due - now) / own_slots
        self.view.slots_left = own_slots - self._slots_passed
        self._slots_passed += 1
        return self.scheduler.next_packet(self.view)

    def offer_shared_slot(self, airtime: SharedAirtime, frozen: set[Row], now: float) -> Packet | None:
        """`frozen` are those who seem to have missed the GOP before."""
        view = self.view
        view.shared, view.reporting = airtime, self._audience.reporting
        view.frozen = [row in frozen or row.missed(self.number - 1) for row in self.rows]
        overruns = self.is_irreplaceable and (self.is_late or self._outgrows_its_time)
        if overruns:
            # The later GOPs are of no use without it, so they can wait for as long as they can be mended.
            view.shared = replace(airtime, slack=airtime.slack + MAX_MENDING_SECONDS / self.slot_seconds)
        end = self.last_slot - self._audience.transit.doubt
        if self.is_late or overruns:
            end = self.closes + MAX_MENDING_SECONDS
        view.slots_left = min(int(max(end - now, 0) / self.slot_seconds) + 1, MAX_SLOTS - len(view.sent))
        if packet := self.scheduler.next_packet(view):
            self.sent_at = now
        return packet

    @property
    def _outgrows_its_time(self) -> bool:
        """A camera's key picture may. It is then begun at once, and finished by mending."""
        if (chain := self.view.chain) is None:
            return False
        slots = USUAL_SLOTS_A_PACKET * self.view.layer_ends[chain.base]
        return slots * self.slot_seconds > self.closes - self.arrival

    def send(self, packet: Packet, sequence: int) -> bytes:
        payload = self._encoder.payload(packet, len(self._sequences))
        self._sequences.append(sequence)
        self.view.sent.append(packet)
        self._sources |= packet.members
        return payload

    def note_holding(self, member: Member, held: int, pivots: int, sequence: int, now: float) -> None:
        """Take what `member` held after the packets before `sequence`. Holdings only grow."""
        self.follow_audience()
        position, view = self._positions.get(member), self.view
        if position is None:
            return
        view.loss[position] = member.loss
        if was := self._presumed.pop(member, None):
            view.restore(position, *was)
        held_before, pivots_before = view.reported_held[position], view.reported_pivots[position]
        if held_before == self._everything or not self._sequences:
            return
        held = (held | held_before) & self._everything
        pivots = (pivots | pivots_before | held) & self._everything
        if pivots == self._everything:
            held = pivots
            self._unfinished -= 1
        slots = max(bisect_left(self._sequences, sequence), view.reported_slots[position])
        self._record(member, position, held, pivots, slots, now)

    def note_silence(self, sequence: int, now: float) -> None:
        """Those who lacked something after the packets before `sequence` have had time to say so."""
        self.follow_audience()
        view, slots = self.view, bisect_left(self._sequences, sequence)
        is_slow = self._audience.transit.slow_answer > _SLOW_ANSWER_SECONDS
        least_chance = _LEAST_CHANCE_IF_SLOW if is_slow else _LEAST_CHANCE
        for position, (row, reporting) in enumerate(zip(self.rows, self._audience.reporting, strict=True)):
            if not (reporting and isinstance(row, Member) and row.sequence < sequence):
                continue
            if row.chain is ChainState.MENDING:
                continue
            was = view.reported_held[position], view.reported_pivots[position], view.reported_slots[position]
            lacking = self.lacking(position, len(view.layer_ends))
            useful = sum(bool(packet.members & ~was[0]) for packet in view.sent[was[2] : slots])
            if lacking and _chance_of(lacking, useful, 1 - row.loss) >= least_chance:
                self._presumed[row] = was
                self._record(row, position, self._everything, self._everything, slots, now)

    def _record(self, member: Member, position: int, held: int, pivots: int, slots: int, now: float) -> None:
        view = self.view
        held_before, pivots_before = view.reported_held[position], view.reported_pivots[position]
        if (start := view.reported_slots[position]) >= view.packet_count:
            gained = (pivots ^ pivots_before).bit_count()
            useful = _useful(view.sent[start:slots], held_before, pivots_before, in_turn=gained > 0)
            member.note_repairs(useful, gained, now)
        view.record_report(position, held, pivots, slots)


def _chance_of(arrivals: int, packets: int, delivery: float) -> float:
    """Of at least that many, by the normal approximation."""
    if arrivals > packets:
        return 0.0
    deviation = math.sqrt(packets * delivery * (1 - delivery)) + 1e-6
    return 0.5 * math.erfc((arrivals - 0.5 - packets * delivery) / deviation / math.sqrt(2))


def _useful(packets: list[Packet], held: int, pivots: int, *, in_turn: bool) -> int:
    """How many would have raised a receiver's rank: heard one after another, or each alone."""
    count = 0
    for packet in packets:
        after = absorb(held, pivots, packet)
        count += after[1] != pivots
        if in_turn:
            held, pivots = after
    return count
