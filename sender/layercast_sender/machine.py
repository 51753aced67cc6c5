"""The sender's state machine: GOPs, datagrams and `now` go in; datagrams, events and a timer come out.

Each turn it closes the GOPs that are done, and then spends the link: first on answers to joins and
on beacons, which are few, and then on slots. `timetable` says which GOP has a slot, that GOP's
scheduler names the packet, and `polls` decides whether it asks for reports. `intake` files those.
"""

import hashlib
import math

from layercast_common.coding import gf256
from layercast_common.coding.packet import Coding, Packet
from layercast_common.errors import LayercastError
from layercast_common.events import EventLog
from layercast_common.gop import LayeredGop
from layercast_common.protocol import wire
from layercast_common.protocol.envelope import ip_overhead, make_envelope
from layercast_common.protocol.messages import Address, Beacon, Message, Video
from layercast_sender.audience.admission import Admission
from layercast_sender.audience.membership import Audience
from layercast_sender.config import SenderConfig
from layercast_sender.events import COUNTERS, GopClosed, MemberStatus, SenderEvent, SenderStatus, SlotSent
from layercast_sender.feedback.lockstep import Lockstep
from layercast_sender.feedback.periodic import Polls
from layercast_sender.feedback.reports import Intake
from layercast_sender.schedulers.api import Scheduler
from layercast_sender.transmit.gop import Flight
from layercast_sender.transmit.load import Load
from layercast_sender.transmit.pacer import Pacer
from layercast_sender.transmit.queue import Timetable

Outgoing = tuple[bytes, Address | None]
"""A datagram and its address. None is the group."""

_IDLE_BEACON_SECONDS, _BUSY_BEACON_SECONDS, _LAST_BEACON_SECONDS = 0.1, 0.5, 0.02
_REVIEW_SECONDS = 0.25
_FAREWELL_SECONDS = 1.5
_UNHEARD_FAREWELL_SECONDS = 0.4
_CONTROL_SHARE = 0.25
# The receiver's deadline falls this long after the last slot, for jitter.
_JITTER_SECONDS = 0.005


class Sender:
    def __init__(
        self,
        config: SenderConfig,
        scheduler: Scheduler,
        *,
        entropy: bytes,
        key: bytes | None = None,
        first_gop: int = 0,
        first_sequence: int = 0,
    ) -> None:
        """`entropy` must be fresh for every sender: the session, its nonces and its tokens come from it."""
        secret = hashlib.blake2s(entropy, person=b"secret").digest()
        self.session = int.from_bytes(hashlib.blake2s(entropy, person=b"session", digest_size=4).digest())
        self._envelope = make_envelope(key, entropy)
        self._ip_overhead = ip_overhead(config.ipv6)
        self._event_log: EventLog[SenderEvent] = EventLog(COUNTERS)
        self._audience = audience = Audience(config)
        self._timetable = Timetable(config, audience, self._ip_overhead + self._envelope.overhead, first_gop)
        self._admission = Admission(config, audience, self.session, secret, keyed=key is not None)
        self._lockstep = Lockstep() if config.feedback == "lockstep" else None
        self._intake = Intake(
            self.session,
            self._envelope,
            self._admission,
            audience,
            self._timetable,
            self._lockstep,
            self._event_log,
        )
        self._polls = Polls()
        self._link, self._control = Pacer(), Pacer()
        self._load = Load(self._event_log, audience)
        self._scheduler = scheduler
        self._sequence = first_sequence
        self._tick = 0
        self._beacon_sent = self._video_sent = self._reviewed = -math.inf
        self._drained: float | None = None
        self.finished = False

    @property
    def config(self) -> SenderConfig:
        return self._timetable.config

    @property
    def ready(self) -> bool:
        return len(self._audience.members) >= self.config.wait_for

    @property
    def idle(self) -> bool:
        return not self._timetable.flights

    def add_gop(self, gop: LayeredGop, now: float) -> None:
        self._event_log.count("gops")
        self._event_log.count("video_bytes", sum(map(len, gop.layers)))
        try:
            self._timetable.add(gop, self._scheduler, now)
        except LayercastError as error:
            self._event_log.count("gops_refused")
            self._event_log.tell("gop-too-large", f"skipped a GOP: {error}", now)
            self._event_log.events.append(GopClosed(self._timetable.next_gop - 1, (), 0))
        self._close_finished(now)

    def end_stream(self) -> None:
        self._timetable.ended = True
        self._timetable.wake()

    def retune(
        self, *, scheduler: Scheduler | None = None, rate: float | None = None, slots: int | None = None
    ) -> None:
        """A rate holds at once. A scheduler or slots hold from the next GOP."""
        self._scheduler = scheduler or self._scheduler
        self._timetable.config = self.config.paced(rate, slots)

    def receive_datagram(self, data: bytes, address: Address, now: float) -> None:
        self._intake.receive(data, address, self._sequence, now)

    def datagrams_to_send(self, now: float) -> list[Outgoing]:
        out: list[Outgoing] = []
        if now >= self._reviewed + _REVIEW_SECONDS:
            self._review(now)
        self._close_finished(now)
        while not self.finished and now >= self._link.free_at and self._take_turn(out, now):
            self._close_finished(now)
        return out

    def next_timer(self) -> float:
        """When `datagrams_to_send` is next due. Call it also after every input."""
        if self.finished:
            return math.inf
        slot = self._next_slot()
        control = -math.inf if self._admission.answers else min(self._next_beacon(), self._polls.repeat_at)
        sending = max(min(slot, max(control, self._control.free_at)), self._link.free_at)
        flights = self._timetable.flights
        return min(sending, self._reviewed + _REVIEW_SECONDS, flights[0].closes if flights else math.inf)

    def take_events(self) -> list[SenderEvent]:
        return self._event_log.take_events()

    def status(self) -> SenderStatus:
        members = sorted(self._audience.members.values(), key=lambda member: member.index)
        return SenderStatus(
            self._timetable.rate,
            len(self._timetable.flights),
            tuple(
                MemberStatus(m.name, m.index, m.loss, m.round_trip or 0.0, m.layers, m.pictures, m.gop)
                for m in members
            ),
            dict(self._event_log.counters),
        )

    def _take_turn(self, out: list[Outgoing], now: float) -> bool:
        """Spend the link on the most pressing thing. Returns False when nothing is due."""
        control_allowed = now >= self._control.free_at
        if control_allowed and now >= self._next_beacon():
            self._send_beacon(out, now)
        elif control_allowed and self._admission.answers:
            self._send_control(*self._admission.next_answer(), out, now)
        elif now >= self._next_slot():
            if choice := self._timetable.choose(self._polls, now):
                self._send_video(*choice, out, now)
            elif not self._lockstep:
                self._polls.note_idle(self._timetable.flights, self._sequence, now)
        elif control_allowed and self._polls.take_repeat(self._audience.rows, self._audience.round_trip, now):
            self._send_beacon(out, now)
        else:
            return False
        return True

    def _next_slot(self) -> float:
        slot = self._timetable.next_slot()
        return max(slot, self._lockstep.waits_until) if self._lockstep else slot

    def _next_beacon(self) -> float:
        if self._timetable.ended and self.idle:
            return self._beacon_sent + _LAST_BEACON_SECONDS
        last_word = max(self._beacon_sent, self._video_sent)
        return min(last_word + _IDLE_BEACON_SECONDS, self._beacon_sent + _BUSY_BEACON_SECONDS)

    def _send_video(self, flight: Flight, packet: Packet, out: list[Outgoing], now: float) -> None:
        view, sequence, event_log = flight.view, self._sequence, self._event_log
        slot = len(view.sent)
        riding, rider = self._timetable.rider(flight, packet), None
        payload = self._code(flight, packet)
        if riding:
            following, rider = riding
            payload = gf256.add(payload, self._code(following, rider.packet))
            event_log.count("riders")
        if self._lockstep:
            self._lockstep.note_packet(flight, sequence, now)
        else:
            self._polls.note_packet(flight, self._timetable.flights, sequence, now)
        self._intake.note_sent(sequence, now)
        self._sequence, self._video_sent = sequence + 1, now
        event_log.count("video_packets")
        if packet.coding is Coding.DENSE or packet.members & (packet.members - 1):
            event_log.count("coded_packets")
        video = Video(
            self.session,
            sequence,
            flight.number,
            slot,
            view.packet_count,
            flight.closes + _JITTER_SECONDS - now,
            self._polls.number,
            self._lockstep is not None,
            packet,
            payload,
            rider,
        )
        self._emit(video, None, out, now)

    def _code(self, flight: Flight, packet: Packet) -> bytes:
        if self.config.trace_slots:
            view, names = flight.view, tuple(row.name for row in flight.rows)
            self._event_log.events.append(
                SlotSent(flight.number, len(view.sent), packet, view.layer_ends, names, tuple(view.held))
            )
        return flight.send(packet, self._sequence)

    def _send_beacon(self, out: list[Outgoing], now: float) -> None:
        self._tick += 1
        self._beacon_sent = now
        beacon = Beacon(
            self.session,
            self._tick,
            self._sequence,
            self._timetable.oldest_gop,
            self._polls.number,
            self._lockstep is not None,
            self._timetable.ended and self.idle,
            self._audience.heartbeat,
            self._audience.panel,
        )
        self._send_control(beacon, None, out, now)
        if beacon.ended:
            self._drained = now if self._drained is None else self._drained
            # Once all who joined have said goodbye, only those who never report can still need telling.
            everyone_left = not self._audience.members
            self.finished = now - self._drained >= (
                _UNHEARD_FAREWELL_SECONDS if everyone_left else _FAREWELL_SECONDS
            )

    def _send_control(self, message: Message, to: Address | None, out: list[Outgoing], now: float) -> None:
        size = self._emit(message, to, out, now)
        self._control.spend(size, self._timetable.rate * (1 if self.idle else _CONTROL_SHARE), now)

    def _emit(self, message: Message, to: Address | None, out: list[Outgoing], now: float) -> int:
        datagram, config = self._envelope.wrap(wire.encode(message)), self.config
        addresses = self._audience.addresses if to is None and config.unicast else (to,)
        out.extend([(datagram, address) for address in addresses])
        size = (len(datagram) + self._ip_overhead) * len(addresses)
        self._event_log.count("bytes_sent", size)
        self._event_log.count("datagrams_sent", len(addresses))
        if config.slots is None:
            # With no address to send to, the slot passes all the same.
            self._link.spend(size or len(datagram), self._timetable.rate, now)
        return size

    def _close_finished(self, now: float) -> None:
        for flight in self._timetable.close_finished(now):
            view = flight.view
            self._event_log.events.append(GopClosed(flight.number, view.layer_ends, len(view.sent)))
            if len(view.sent) < view.packet_count and not flight.is_delivered:
                self._event_log.count("gops_cut_short")
            if self._lockstep:
                self._beacon_sent = -math.inf

    def _review(self, now: float) -> None:
        self._reviewed = now
        audience, panel = self._audience, self._audience.panel
        self._load.review(self._timetable.rate, self._timetable.copies, self.config, now)
        audience.may_hold_back = hasattr(self._scheduler, "wants_reports")
        for member in audience.review(self._load.bytes_per_second, now):
            self._intake.note_gone(member, "expired", "fell silent", now)
        if audience.panel != panel:
            self._beacon_sent = -math.inf
