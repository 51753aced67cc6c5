"""The sender's state machine: GOPs, datagrams and `now` go in; datagrams, events and a timer come out.

Each turn it closes the GOPs that are done, and then spends the link: first on answers to joins and
on beacons, which are few, and then on slots. The queue says which GOP has a slot, that GOP's
scheduler names the packet, and the feedback decides whether it asks for reports.
"""

import hashlib
import math
from collections.abc import Callable
from functools import partial
from typing import Literal

from layercast_common.coding.packet import Packet
from layercast_common.errors import LayercastError
from layercast_common.events import EventLog
from layercast_common.gop import LayeredGop
from layercast_common.loss import LossModel
from layercast_common.protocol import handshake, wire
from layercast_common.protocol.envelope import Key, RefusedError, ip_overhead, make_envelope
from layercast_common.protocol.handshake import Injection, Join
from layercast_common.protocol.inbound import MessageReader
from layercast_common.protocol.messages import Address, Beacon, Leave, Message, Report, Video, host_of
from layercast_common.protocol.tracing import Fields, Trace, as_on_wire, describe, no_trace, peer_name
from layercast_sender.audience.admission import Admission
from layercast_sender.audience.health import Health
from layercast_sender.audience.member import Member
from layercast_sender.audience.membership import Audience
from layercast_sender.audience.steering import Steering
from layercast_sender.config import SenderConfig
from layercast_sender.control.delay import DelayLoop
from layercast_sender.control.encoder import EncoderLoop, EncoderOptions
from layercast_sender.control.rate import RateLoop
from layercast_sender.diagnostics.advice import Advice
from layercast_sender.diagnostics.load import Load
from layercast_sender.events import COUNTERS, GopClosed, SenderEvent, SenderStatus
from layercast_sender.feedback.lockstep import Lockstep
from layercast_sender.feedback.periodic import Periodic
from layercast_sender.feedback.reports import Reports
from layercast_sender.schedulers.api import GuardedScheduler, Scheduler
from layercast_sender.transmit.gop import OutgoingGop
from layercast_sender.transmit.mending import Mending
from layercast_sender.transmit.pace import Pace, Pacer
from layercast_sender.transmit.queue import SendQueue
from layercast_sender.transmit.reasons import closing, reasons
from layercast_sender.transmit.service import Service
from layercast_sender.transmit.slot import SlotCoder

Outgoing = tuple[bytes, Address | None]
"""A datagram and its address. None is the group."""

_IDLE_BEACON_SECONDS, _BUSY_BEACON_SECONDS, _LAST_BEACON_SECONDS = 0.1, 0.5, 0.02
_REVIEW_SECONDS = 0.25
_FAREWELL_SECONDS, _UNHEARD_FAREWELL_SECONDS = 1.5, 0.4
_MOST_CONTROL_SHARE = 0.25
# The receiver's deadline falls this long after the last slot, for jitter.
_JITTER_SECONDS = 0.005


class Sender:
    def __init__(
        self,
        config: SenderConfig,
        scheduler: Scheduler,
        *,
        entropy: bytes,
        key: Key = None,
        unix_time: Callable[[], float] = float,
        first_gop: int = 0,
        first_sequence: int = 0,
    ) -> None:
        """`entropy` must be fresh for every sender: the session, its nonces and its tokens come from it."""
        secret = hashlib.blake2s(entropy, person=b"secret").digest()
        self.session = int.from_bytes(hashlib.blake2s(entropy, person=b"session", digest_size=4).digest())
        self.finished = False
        self.trace: Trace = no_trace
        self._log = log = EventLog[SenderEvent](COUNTERS)
        self._envelope = make_envelope(key, entropy, unix_time)
        self._reader = MessageReader(self._envelope, log)
        self._ip_overhead = ip_overhead(config.ipv6)
        self._audience = audience = Audience(config)
        self._admission = Admission(audience, self.session, secret, log, keyed=key is not None)
        self._steering, self._health = Steering(audience), Health(audience, log)
        self._feedback = Lockstep() if config.feedback == "lockstep" else Periodic(audience)
        self._pace = Pace(config, audience, self._ip_overhead + self._envelope.overhead)
        self._service = Service(audience, self._pace)
        mending = Mending(self._service, self._pace)
        self._queue = SendQueue(self._pace, audience, self._feedback, mending, first_gop)
        self._rate, self._delay = RateLoop(audience, self._pace), DelayLoop(audience, self._pace, log)
        self._encoder = EncoderLoop(audience, self._pace, self._service, self._queue, log)
        self._reports = Reports(self._queue, audience, self._feedback, log)
        self._coder = SlotCoder(config.mtu - self._pace.overhead, log, traces=config.trace_slots)
        self._link, self._control = Pacer(), Pacer()
        self._load = Load(log, audience, self._service)
        self._advice = Advice(audience, self._pace, self._delay, log)
        self._scheduler = GuardedScheduler(scheduler)
        audience.may_be_quiet = self._serves_chains
        self._sequence, self._tick = first_sequence, 0
        self._beacon_sent = self._video_sent = self._reviewed = -math.inf
        self._has_news = False
        """Of the backlog, for the encoder loop."""
        self._drained = math.inf

    @property
    def config(self) -> SenderConfig:
        return self._pace.config

    @property
    def _serves_chains(self) -> bool:
        return self._scheduler.chain_fairness is not None and self.config.shares_slots

    @property
    def ready(self) -> bool:
        return len(self._audience.members) >= self.config.wait_for

    @property
    def idle(self) -> bool:
        return not self._queue.gops

    def steer_encoder(self, options: EncoderOptions, now: float) -> None:
        """From now on, emit an `EncoderTarget` whenever the next GOPs should change."""
        self._encoder.options = options
        self._review_control(now)

    def request_key(self, reason: str = "source") -> None:
        """For a source that has had to drop part of a chain, or for a viewer that is no receiver."""
        self._encoder.keys.ask(reason)

    def add_gop(self, gop: LayeredGop, now: float) -> None:
        self._log.count("gops")
        self._log.count("video_bytes", sum(map(len, gop.layers)))
        try:
            self._queue.add(gop, self._scheduler, now)
        except LayercastError as error:
            self._log.count("gops_refused")
            self._log.tell("gop-too-large", f"skipped a GOP: {error}", now)
            self._log.events.append(GopClosed(self._queue.next_gop - 1, (), 0))
        self._encoder.note_gop(self._queue.next_gop - 1, gop, now)
        self._health.note_gop(self._queue.next_gop - 1, gop, now)
        self._close_finished(now)
        self._has_news = True

    def end_stream(self) -> None:
        self._queue.ended = True
        self._queue.wake()

    def retune(
        self,
        *,
        scheduler: Scheduler | None = None,
        rate: float | Literal["auto"] | None = None,
        slots: int | None = None,
    ) -> None:
        """A rate holds at once. A scheduler or slots hold from the next GOP."""
        self._scheduler = self._scheduler if scheduler is None else GuardedScheduler(scheduler)
        self._pace.config = self.config.paced(rate, slots)

    def set_loss(self, receiver: int, model: LossModel) -> None:
        """Steer the receiver of that id. Raises LayercastError unless it allows this."""
        self._steering.set_loss(receiver, model)

    def pay_for(self, datagram: bytes, now: float) -> None:
        """One that the shell has sent beside the stream. It comes out of the rate too."""
        self._pay(datagram, 1, now)

    def receive_datagram(self, data: bytes, address: Address, now: float) -> None:
        message = None
        try:
            message = self._reader.read(data, address)
        except RefusedError as mismatch:
            self._log.tell(mismatch.reason, f"cannot read {host_of(address)}: {mismatch}", now)
            # An answer that it cannot read either tells a unicast receiver that the keys differ.
            if self.config.unicast and len(data) >= handshake.JOIN_BYTES:
                self._admission.turn_away(0, address, now)
        if message is None:
            self.trace(now, "refused", partial(as_on_wire, peer=peer_name(address), bytes=len(data)))
        else:
            self._take(message, len(data), address, now)

    def datagrams_to_send(self, now: float) -> list[Outgoing]:
        out: list[Outgoing] = []
        if now >= self._reviewed + _REVIEW_SECONDS:
            self._review(now)
        self._close_finished(now)
        while not self.finished and now >= self._link.free_at and self._take_turn(out, now):
            self._close_finished(now)
        if self._has_news:
            self._has_news = False
            self._encoder.aim(now)
        return out

    def next_timer(self) -> float:
        """When `datagrams_to_send` is next due. Call it also after every input."""
        if self.finished:
            return math.inf
        queue = self._queue
        control = (
            -math.inf if self._admission.answers else min(self._next_beacon(), self._feedback.beacon_due)
        )
        sending = max(min(queue.next_slot(), max(control, self._control.free_at)), self._link.free_at)
        return min(sending, self._reviewed + _REVIEW_SECONDS, queue.next_deadline)

    def take_events(self) -> list[SenderEvent]:
        return self._log.take_events()

    def status(self) -> SenderStatus:
        health = self._health
        receivers = self._steering.statuses(health)
        listed = {member.id for member in receivers}
        return SenderStatus(
            self._pace.rate,
            len(self._queue.gops),
            receivers,
            dict(self._log.counters),
            bottleneck=self._rate.bottleneck,
            target=self._encoder.target if self._encoder.options else None,
            key_pictures=tuple(self._encoder.keys.recent),
            silent=tuple(member for member in health.silent() if member.id not in listed),
            left=tuple(health.left.values()),
            stalled_seconds=None if self._queue.ended else health.stalled_seconds,
            cap=self._pace.config.rate or (self._pace.cap if self._rate.bottleneck else None),
            delay=self._pace.delay,
            troubles=self._advice.troubles | {"no-picture": health.trouble},
        )

    def _take(self, message: Message, size: int, address: Address, now: float) -> None:
        known: Fields = {}
        if isinstance(message, Join):
            self._admission.consider(message, address, self._sequence, self._queue.first_unsent_gop, now)
        elif not isinstance(message, Report | Leave | Injection) or message.session != self.session:
            self._log.count("refused_foreign")
        elif isinstance(message, Injection):
            self._steering.note(message, address, now)
        elif isinstance(message, Report):
            self._log.count("reports")
            self._log.count("report_bytes", size + self._ip_overhead)
            if member := self._admission.reporter(message.receiver, address, self._sequence, now):
                if message.is_request:
                    self._audience.seat(member)
                self._reports.take(member, message, self._sequence, now)
                self._rate.note_report(member, 8 * self._log.counters["bytes_sent"], now)
                self._has_news, known["name"] = True, member.name
        elif (member := self._audience.members.get(message.receiver)) and member.address == address:
            self._audience.remove(member)
            self._health.note_left(member)
            self._note_gone(member, "left", "left", now)
        self.trace(now, "heard", partial(describe, message, address, **known))

    def _note_gone(self, member: Member, kind: str, how: str, now: float) -> None:
        self._admission.announce(member, kind, how, now)
        self._queue.wake()
        self._feedback.note_heard(member, gone=True)

    def _take_turn(self, out: list[Outgoing], now: float) -> bool:
        """Spend the link on the most pressing thing. Returns False when nothing is due."""
        control_allowed = now >= self._control.free_at
        if control_allowed and now >= self._next_beacon():
            self._send_beacon(out, now)
        elif control_allowed and self._admission.answers:
            self._send_control(*self._admission.next_answer(), out, now)
        elif now >= self._queue.next_slot():
            if choice := self._queue.choose(now):
                self._send_video(*choice, out, now)
            else:
                self._feedback.note_idle(self._queue.gops, self._sequence, now)
        elif control_allowed and self._feedback.take_beacon(now):
            self._send_beacon(out, now)
        else:
            return False
        return True

    def _next_beacon(self) -> float:
        if self._queue.ended and self.idle:
            return self._beacon_sent + _LAST_BEACON_SECONDS
        last_word = max(self._beacon_sent, self._video_sent)
        return min(last_word + _IDLE_BEACON_SECONDS, self._beacon_sent + _BUSY_BEACON_SECONDS)

    def _send_video(self, gop: OutgoingGop, packet: Packet, out: list[Outgoing], now: float) -> None:
        sequence, slot, feedback = self._sequence, len(gop.view.sent), self._feedback
        why = dict if self.trace is no_trace else reasons(gop, packet)
        payload, rider = self._coder.code(gop, packet, self._queue.gops, sequence)
        feedback.note_packet(gop, self._queue.gops, sequence, now)
        self._sequence, self._video_sent = sequence + 1, now
        video = Video(
            self.session,
            sequence,
            gop.number,
            slot,
            gop.view.packet_count,
            gop.closes + _JITTER_SECONDS - now,
            feedback.poll,
            feedback.answers_every_packet,
            packet,
            payload,
            rider,
            gop.link is not None,
            now,
        )
        # A pair of packets measures the bottleneck.
        pairs = self._pace.finds_rate and not slot and gop.view.packet_count > 1
        self._emit(video, None, out, now, pairs=pairs, why=why)
        self._reports.note_sent(now)
        self._log.count("mending_packets", gop.is_late)

    def _send_beacon(self, out: list[Outgoing], now: float) -> None:
        self._tick += 1
        self._beacon_sent = now
        beacon = Beacon(
            self.session,
            self._tick,
            self._sequence,
            self._queue.oldest_gop,
            self._feedback.poll,
            self._feedback.answers_every_packet,
            self._queue.ended and self.idle,
            self._audience.heartbeat,
            self._audience.panel,
            self._audience.is_quiet,
            self.config.origin,
            now,
            self._pace.arrives_after + _JITTER_SECONDS,
            limiting.id if (limiting := self._audience.limiting) else None,
        )
        self._send_control(beacon, None, out, now)
        if beacon.ended:
            self._drained = min(self._drained, now)
            # Once all who joined have said goodbye, only those who never report can still need telling.
            farewell = _FAREWELL_SECONDS if self._audience.members else _UNHEARD_FAREWELL_SECONDS
            self.finished = now - self._drained >= farewell

    def _send_control(self, message: Message, to: Address | None, out: list[Outgoing], now: float) -> None:
        size = self._emit(message, to, out, now)
        self._control.spend(8 * size, self._pace.rate * (1 if self.idle else _MOST_CONTROL_SHARE), now)

    def _emit(
        self,
        message: Message,
        to: Address | None,
        out: list[Outgoing],
        now: float,
        *,
        pairs: bool = False,
        why: Callable[[], Fields] = dict,
    ) -> int:
        datagram = self._envelope.wrap(wire.encode(message), introduce=not isinstance(message, Video))
        self.trace(now, "sent", lambda: describe(message, to, **why()))
        addresses = self._audience.addresses if to is None else [to]
        out.extend([(datagram, address) for address in addresses])
        self._log.count("datagrams_sent", len(addresses))
        return self._pay(datagram, len(addresses), now, pairs=pairs)

    def _pay(self, datagram: bytes, copies: int, now: float, *, pairs: bool = False) -> int:
        """Returns the bytes of all copies."""
        size, gops = len(datagram) + self._ip_overhead, self._queue.gops
        self._log.count("bytes_sent", size * copies)
        # A GOP's own slots pace themselves. One that came under a rate has none.
        if self.config.slots is None or (gops and gops[0].own_slots is None):
            # With no address to send to, the slot passes all the same.
            self._link.spend(self._pace.cost(size) * max(copies, 1), self._pace.rate, now, pairs=pairs)
        return size * copies

    def _close_finished(self, now: float) -> None:
        for gop in self._queue.close_finished(now):
            view, self._has_news = gop.view, True
            self.trace(now, "closed", partial(closing, gop))
            self._log.events.append(GopClosed(gop.number, view.layer_ends, len(view.sent)))
            self._log.count("gops_cut_short", len(view.sent) < view.packet_count and not gop.is_delivered)
            if self._feedback.answers_every_packet or (gop.link and not gop.is_settled):
                self._beacon_sent = -math.inf  # Receivers then release the GOP at once.

    def _review(self, now: float) -> None:
        self._reviewed = now
        audience, pace = self._audience, self._pace
        announced = audience.panel, audience.is_quiet, audience.limiting
        self._load.review(pace, now)
        audience.may_hold_back = self._scheduler.times_polls
        audience.may_be_quiet = self._serves_chains
        for member in audience.review(self._load.bytes_per_second, now):
            self._note_gone(member, "expired", "fell silent", now)
        self._health.review(now)
        self._advice.review(self._rate.bottleneck, 8 * self._load.bytes_per_second, now)
        for order, address in self._steering.review(now):
            self._admission.queue(address, order)
        self._review_control(now)
        if (audience.panel, audience.is_quiet, audience.limiting) != announced:
            self._beacon_sent = -math.inf

    def _review_control(self, now: float) -> None:
        fairness = self._scheduler.chain_fairness
        self._delay.review(now)
        self._service.review(fairness or 0.0, now)
        self._encoder.review(fairness, now)
        self._rate.review(now, starts_low=self._service.adjusts_bitrate)
        self._encoder.aim(now)
