"""The GOPs in flight, and which of them gets the next slot.

A GOP with fixed slots, as in the paper, has the link to itself, and a slot that it leaves unused
passes. GOPs that share are offered each slot in order of deadline, until one takes it.
"""

import math
from collections import deque
from itertools import islice

from layercast_common.coding.packet import Packet
from layercast_common.gop import LayeredGop
from layercast_common.limits import MAX_GOPS_IN_FLIGHT, MAX_RIDDEN_PACKETS, PAYLOAD_BYTES
from layercast_common.protocol.layout import cut
from layercast_common.protocol.messages import Rider
from layercast_common.protocol.wire import largest_paired_header, largest_video_header
from layercast_sender.audience.member import Row
from layercast_sender.audience.membership import Audience
from layercast_sender.config import SenderConfig
from layercast_sender.feedback.periodic import Polls
from layercast_sender.schedulers.api import Scheduler, ask, ask_rider
from layercast_sender.schedulers.view import USUAL_SLOTS_A_PACKET, SharedAirtime
from layercast_sender.transmit.gop import Flight

_GUARD_SECONDS = 0.008
_RETRY_SECONDS = 0.01
_AUTOMATIC_HEADROOM = 3.0
_LOWEST_AUTOMATIC_RATE = 2e6
_SHORTEST_GOP_SECONDS = 0.01
_MOST_SLOTS = 0xFFFF
_CONTROL_SHARE = 0.01
_ANSWER_SLOTS, _ANSWER_SECONDS = 2.1, 0.018
_GATHER_SECONDS = 0.003


class Timetable:
    def __init__(self, config: SenderConfig, audience: Audience, overhead: int, first_gop: int) -> None:
        self.config = config
        self.flights: deque[Flight] = deque()
        self.next_gop = first_gop
        self.ended = False
        self._audience = audience
        self._overhead = overhead
        self._automatic_rate = _LOWEST_AUTOMATIC_RATE
        self._usual_duration = 0.0
        self._frozen: set[Row] = set()
        self._resting_until = -math.inf

    @property
    def copies(self) -> int:
        return max(len(self._audience.addresses), 1) if self.config.unicast else 1

    @property
    def rate(self) -> float:
        """The cap in bits a second or, under `slots`, what they come to."""
        config = self.config
        if config.slots is not None and self._usual_duration:
            return config.slots * (PAYLOAD_BYTES + self._overhead) * 8 * self.copies / self._usual_duration
        return config.rate or self._automatic_rate * self.copies

    @property
    def oldest_gop(self) -> int:
        return self.flights[0].number if self.flights else self.next_gop

    @property
    def first_unsent_gop(self) -> int:
        return next((flight.number for flight in self.flights if not flight.view.sent), self.next_gop)

    def add(self, gop: LayeredGop, scheduler: Scheduler, now: float) -> None:
        """Raises LayercastError for a GOP above the limits. It takes a number all the same."""
        config, number = self.config, self.next_gop
        self.next_gop += 1
        pieces = cut(gop, padded=config.pads_layers, room=config.mtu - self._overhead)
        flight = Flight(number, gop, pieces, scheduler, now)
        guard = _GUARD_SECONDS + self._audience.round_trip / 2
        flight.closes = now + config.latency - min(guard, config.latency / 3)
        # The short GOP at the end of a file is paced like the others.
        self._usual_duration = flight.duration = max(
            gop.duration, 0.9 * self._usual_duration, _SHORTEST_GOP_SECONDS
        )
        span = min(max(flight.duration, config.latency / 2), config.latency * 0.8)
        needed = _AUTOMATIC_HEADROOM * len(pieces.data) * 8 / span
        self._automatic_rate = max(needed, 0.98 * self._automatic_rate, _LOWEST_AUTOMATIC_RATE)
        if not config.shares_slots:
            seconds = min(flight.duration, flight.closes - now)
            flight.own_slots = config.slots or min(int(seconds / self.slot_seconds(flight)), _MOST_SLOTS)
        self.flights.append(flight)
        self.wake()

    def slot_seconds(self, flight: Flight) -> float:
        size = flight.payload_size + largest_video_header(0) + self._overhead
        return size * 8 * self.copies / (self.rate * (1 - _CONTROL_SHARE))

    def wake(self) -> None:
        """Something is known that may change a scheduler's mind."""
        self._resting_until = -math.inf

    def wake_soon(self, now: float) -> None:
        """A report has come. Others are close behind, and one decision can take them all."""
        self._resting_until = min(self._resting_until, now + _GATHER_SECONDS)

    def close_finished(self, now: float) -> list[Flight]:
        closed = []
        while self.flights:
            flight = self.flights[0]
            flight.follow(self._audience.rows)
            spent = flight.own_slots is not None and flight.slots_passed >= flight.own_slots
            crowded = self.next_gop - flight.number > MAX_GOPS_IN_FLIGHT
            if not (flight.is_delivered or spent or crowded or now >= flight.closes):
                break
            closed.append(self.flights.popleft())
            self._frozen = flight.without_base()
            self.wake()
        return closed

    def next_slot(self) -> float:
        """When `choose` is next worth calling."""
        if not self.flights:
            return math.inf
        flight = self.flights[0]
        if flight.own_slots is None or flight.first_slot is None:
            return self._resting_until
        return flight.first_slot + flight.slots_passed * flight.slot_seconds

    def choose(self, polls: Polls, now: float) -> tuple[Flight, Packet] | None:
        if (own_slots := self.flights[0].own_slots) is not None:
            return self._use_own_slot(self.flights[0], own_slots, now)
        for position, flight in enumerate(self.flights):
            if flight.own_slots is not None:
                break
            flight.follow(self._audience.rows)
            if flight.is_delivered or len(flight.view.sent) >= _MOST_SLOTS or now >= flight.closes:
                continue
            self._describe_airtime(position, polls, now)
            if (packet := ask(flight.scheduler, flight.view)) is not None:
                return flight, packet
        self._resting_until = now + _RETRY_SECONDS
        return None

    def rider(self, flight: Flight, packet: Packet) -> tuple[Flight, Rider] | None:
        """The next GOP, and the combination of its packets that shares the slot with `packet`."""
        following = next((each for each in self.flights if each.number == flight.number + 1), None)
        if not (following and flight.view.shared and following.view.shared and following.view.sent):
            return None
        counts = flight.view.packet_count, following.view.packet_count
        size = largest_paired_header(*counts) + max(flight.payload_size, following.payload_size)
        if (
            max(counts) > MAX_RIDDEN_PACKETS
            or self._overhead + size > self.config.mtu
            or following.scheduler is not flight.scheduler
            or len(following.view.sent) >= _MOST_SLOTS
        ):
            return None
        following.follow(flight.rows)
        members = ask_rider(flight.scheduler, flight.view, packet, following.view)
        return (following, Rider(len(following.view.sent), members)) if members else None

    def _use_own_slot(self, flight: Flight, own_slots: int, now: float) -> tuple[Flight, Packet] | None:
        if flight.first_slot is None:
            # A GOP that starts late hurries, so that the next one does not.
            due = min(max(flight.arrival + flight.duration, now + flight.duration / 2), flight.closes)
            flight.first_slot, flight.slot_seconds = now, (due - now) / own_slots
        flight.view.slots_left = own_slots - flight.slots_passed
        flight.slots_passed += 1
        packet = ask(flight.scheduler, flight.view)
        return None if packet is None else (flight, packet)

    def _describe_airtime(self, position: int, polls: Polls, now: float) -> None:
        flights, round_trip = self.flights, self._audience.round_trip
        flight, newest = flights[position], flights[-1]
        slot = flight.slot_seconds = self.slot_seconds(flight)
        slots_per_gop = flight.duration / slot
        owed = sum(
            max(min(slots_per_gop, USUAL_SLOTS_A_PACKET * later.view.packet_count) - len(later.view.sent), 0)
            for later in islice(flights, position + 1, None)
            if not later.is_delivered
        )
        to_arrival = (newest.arrival + newest.duration - now) / slot
        stalled = to_arrival < -slots_per_gop / 2
        if (self.ended or stalled) and not owed:
            to_arrival = math.inf
        asked = polls.covers(flight)
        # Each GOP's first packet brings new polls.
        to_poll = 0.0 if polls.left or not newest.view.sent else max(to_arrival, 0)
        view = flight.view
        view.reporting = self._audience.reporting
        view.frozen = [row in self._frozen or row.missed(flight.number - 1) for row in flight.rows]
        view.slots_left = min(int((flight.closes - now) / slot) + 1, _MOST_SLOTS - len(view.sent))
        view.shared = SharedAirtime(
            slots_per_gop=slots_per_gop,
            backlog=owed - to_arrival,
            slack=(flight.closes - flight.arrival) / slot - slots_per_gop,
            round_trip_slots=round_trip / slot,
            awaiting_reports=asked
            and now < polls.asked_at + round_trip + max(_ANSWER_SLOTS * slot, _ANSWER_SECONDS),
            slots_to_poll=math.inf if asked or self.config.feedback == "lockstep" else to_poll,
        )
