"""The GOPs in flight, and which of them gets the next slot.

A GOP with fixed slots, as in the paper, has the link to itself, and a slot that it leaves unused
passes. GOPs that share are offered each slot in order of deadline, until one takes it.
"""

import math
from collections.abc import Collection

from layercast_common.coding.packet import Packet
from layercast_common.gop import LayeredGop
from layercast_common.limits import MAX_GOPS_IN_FLIGHT
from layercast_common.protocol.layout import cut
from layercast_sender.audience.member import Member, Row
from layercast_sender.audience.membership import Audience
from layercast_sender.config import MAX_SLOTS
from layercast_sender.schedulers.api import GuardedScheduler
from layercast_sender.schedulers.view import SharedAirtime
from layercast_sender.transmit.feedback import Feedback
from layercast_sender.transmit.gop import OutgoingGop
from layercast_sender.transmit.mending import Mending
from layercast_sender.transmit.pace import Pace

_RETRY_SECONDS = 0.01
_GATHER_SECONDS = 0.003


class SendQueue:
    def __init__(
        self, pace: Pace, audience: Audience, feedback: Feedback, mending: Mending, first_gop: int
    ) -> None:
        self.gops: list[OutgoingGop] = []
        self.next_gop = first_gop
        self.ended = False
        self._pace, self._audience, self._feedback = pace, audience, feedback
        self._mending, self._transit = mending, audience.transit
        self._frozen: set[Row] = set()
        self._resting_until = -math.inf

    @property
    def oldest_gop(self) -> int:
        return self.gops[0].number if self.gops else self.next_gop

    @property
    def first_unsent_gop(self) -> int:
        return next((gop.number for gop in self.gops if not gop.view.sent), self.next_gop)

    def add(self, layered: LayeredGop, scheduler: GuardedScheduler, now: float) -> None:
        """Raises LayercastError for a GOP above the limits. It takes a number all the same."""
        pace, config, number = self._pace, self._pace.config, self.next_gop
        self.next_gop += 1
        pieces = cut(
            layered, padded=config.pads_layers, room=config.mtu - pace.overhead, largest=pace.payload_bytes
        )
        pace.note_gop(layered, len(pieces.data))
        gop = OutgoingGop(number, layered, pieces, scheduler, self._audience)
        gop.arrival, gop.duration, gop.closes = now, pace.gop_seconds, now + pace.window_of(layered)
        gop.last_slot = self._transit.last_in_time(now, gop.closes) if config.shares_slots else gop.closes
        gop.slot_seconds = pace.slot_seconds(gop.payload_size)
        if not config.shares_slots:
            fitting = min(gop.duration, gop.closes - now) / pace.slot_seconds(gop.payload_size)
            gop.own_slots = config.slots or min(int(fitting), MAX_SLOTS)
        self._mending.add(gop)
        gop.follow_audience()
        self._mending.describe(gop, now)
        self.gops.append(gop)
        self.wake()

    def backlog(self, receivers: Collection[Member], mended: Collection[Member], now: float) -> float:
        """How late the next GOP will start, if those in time go to `receivers`, and late ones to `mended`."""
        if not self.gops:
            return 0.0
        owed = sum(
            gop.seconds_needed(mended if gop.is_late else receivers)
            for gop in self.gops
            if not gop.is_settled
        )
        return max(owed - max(self.gops[-1].arrival + self.gops[-1].duration - now, 0), 0)

    def wake(self) -> None:
        """Something is known that may change a scheduler's mind."""
        self._resting_until = -math.inf

    def wake_soon(self, now: float) -> None:
        """A report has come. Others are close behind, and one decision can take them all."""
        self._resting_until = min(self._resting_until, now + _GATHER_SECONDS)

    def close_finished(self, now: float) -> list[OutgoingGop]:
        closed = []
        while self.gops:
            gop = self.gops[0]
            gop.follow_audience()
            crowded = self.next_gop - gop.number > MAX_GOPS_IN_FLIGHT
            if not (gop.is_delivered or gop.is_spent or crowded or not self._is_open(gop, now)):
                break
            closed.append(self.gops.pop(0))
            self._frozen = gop.without_base()
            self.wake()
        return closed

    @property
    def next_deadline(self) -> float:
        return next((gop.last_slot for gop in self.gops[:1] if not gop.is_late), math.inf)

    def next_slot(self) -> float:
        """When `choose` is next worth calling."""
        if not self.gops:
            return math.inf
        due = self._resting_until if self.gops[0].own_slots is None else self.gops[0].next_own_slot
        return max(due, self._feedback.waits_until)

    def choose(self, now: float) -> tuple[OutgoingGop, Packet] | None:
        if (own_slots := self.gops[0].own_slots) is not None:
            packet = self.gops[0].offer_own_slot(own_slots, now)
            return None if packet is None else (self.gops[0], packet)
        self._feedback.read_silence(now)
        for position, gop in enumerate(self.gops):
            if gop.own_slots is not None:
                break
            gop.follow_audience()
            if gop.is_settled or len(gop.view.sent) >= MAX_SLOTS or not self._is_open(gop, now):
                continue
            later = self.gops[position + 1 :]
            if self._mending.gives_way(gop, later, now) or not self._mending.describe(gop, now):
                continue
            if packet := gop.offer_shared_slot(self._airtime(position, now), self._frozen, now):
                return gop, packet
        self._resting_until = now + _RETRY_SECONDS
        return None

    def _is_open(self, gop: OutgoingGop, now: float) -> bool:
        return now < gop.last_slot or self._mending.keeps(gop, self.gops, now)

    def _airtime(self, position: int, now: float) -> SharedAirtime:
        gop, newest = self.gops[position], self.gops[-1]
        slot = gop.slot_seconds = self._pace.slot_seconds(gop.payload_size)
        slots_per_gop = gop.duration / slot
        for later in self.gops[position + 1 :]:
            later.follow_audience()
        owed = sum(
            max(min(slots_per_gop, later.view.usual_slots) - len(later.view.sent), 0)
            for later in self.gops[position + 1 :]
            if not later.is_settled
        )
        to_arrival = (newest.arrival + newest.duration - now) / slot
        # A GOP that must catch an early DTIM beacon has less than its duration.
        cut_short = max(newest.arrival + newest.duration - newest.last_slot, 0) if owed else 0.0
        stalled = to_arrival < -slots_per_gop / 2
        if (self.ended or stalled) and not owed:
            to_arrival = math.inf
        awaiting, to_poll = self._feedback.outlook(gop, max(to_arrival, 0) if newest.view.sent else 0.0, now)
        following = gop.arrival + gop.duration
        window = self._transit.last_in_time(following, gop.closes + gop.duration) - following
        answered = self._audience.transit.answer_due(gop.sent_at if awaiting else now)
        return SharedAirtime(
            slots_per_gop=slots_per_gop,
            backlog=owed - to_arrival + cut_short / slot,
            slack=window / slot - slots_per_gop,
            round_trip_slots=self._transit.typical / slot,
            slots_to_answers=max(answered - now, 0) / slot,
            awaiting_reports=awaiting,
            slots_to_poll=to_poll,
            slow_answer_slots=self._transit.slow_answer / slot,
            burstiness=self._pace.burstiness,
        )
