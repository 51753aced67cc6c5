"""The receiver's state machine: datagrams and `now` go in; datagrams, events and a timer come out.

It opens and seals datagrams. Its `follower` decides which sender they are taken from, and that sender's
`Session` decodes the video and writes the reports.
"""

import math
import random
from collections.abc import Callable
from functools import partial

from layercast_common.events import EventLog
from layercast_common.protocol import wire
from layercast_common.protocol.code import Signer
from layercast_common.protocol.envelope import Key, RefusedError, ip_overhead, make_envelope
from layercast_common.protocol.inbound import MessageReader
from layercast_common.protocol.messages import Address, Message, Video
from layercast_common.protocol.tracing import Trace, as_on_wire, describe, no_trace, peer_name
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.decoding.outcome import Snapshot, outcome
from layercast_receiver.events import COUNTERS, GopReleased, ReceiverEvent, ReceiverStatus
from layercast_receiver.session.following import Follower


class Receiver:
    def __init__(
        self,
        config: ReceiverConfig,
        *,
        entropy: bytes,
        key: Key = None,
        sender: Address | None = None,
        unix_time: Callable[[], float] = float,
    ) -> None:
        """`entropy` must be fresh for every receiver. `sender` is given for unicast alone."""
        self._log: EventLog[ReceiverEvent] = EventLog(COUNTERS)
        self.follower = Follower(config, random.Random(entropy), self._log, self._send, sender)
        self.config, self.id, self.leave = config, self.follower.id, self.follower.leave
        self._unix_time = unix_time
        self.set_key(key, entropy)
        self._outbox: list[tuple[bytes, Address]] = []
        self._now = -math.inf
        self.stated_loss = 0.0
        """What its Join says that it loses, for a sender that takes such a word."""
        self.trace: Trace = no_trace

    @property
    def finished(self) -> bool:
        return self.follower.finished

    @property
    def sender(self) -> tuple[int, Address] | None:
        """The session that is followed, and where its reports go."""
        session = self.follower.session
        return (session.number, session.address) if session else None

    def set_key(self, key: Key, entropy: bytes) -> None:
        key = key.code if isinstance(key, Signer) else key
        self._envelope = make_envelope(key, entropy, self._unix_time, one_way=self.config.one_way)
        self._reader = MessageReader(self._envelope, self._log)
        self.follower.use_key(key)

    def receive_datagram(self, data: bytes, address: Address, now: float) -> None:
        if self.finished:
            return
        message = None
        try:
            message = self._reader.read(data, address)
        except RefusedError as error:
            self.follower.note_refused(error, address, now)
        if message is not None:
            self._take(message, address, now)
        else:
            self.trace(now, "refused", partial(as_on_wire, peer=peer_name(address), bytes=len(data)))

    def datagrams_to_send(self, now: float) -> list[tuple[bytes, Address]]:
        self._now, session = now, self.follower.session
        if session and not self.finished:
            session.assembler.release_due(now)
        if not (self.config.one_way or self.finished):
            self.follower.join_if_due(self.stated_loss, now)
            if session and now >= session.next_report:
                self._log.count("reports")
                self._send(session.report(now), session.address)
        out, self._outbox = self._outbox, []
        return out

    def next_timer(self) -> float:
        """When `datagrams_to_send` is next due. Call it also after every input."""
        session = self.follower.session
        if self.finished:
            return math.inf
        timer = session.assembler.next_deadline if session else math.inf
        if self.config.one_way:
            return timer
        return min(timer, self.follower.next_timer(self._now), session.next_report if session else math.inf)

    def request_key(self) -> None:
        """For an output that cannot go on without a key GOP."""
        if session := self.follower.session:
            session.assembler.chain.wants_key = True

    def take_events(self) -> list[ReceiverEvent]:
        events = self._log.take_events()
        for event in events:
            if isinstance(event, GopReleased):
                counts = {
                    "layers": len(event.layers),
                    "layer_count": event.layer_count,
                    "pictures": event.pictures,
                }
                self.trace(self._now, "released", partial(as_on_wire, gop=event.gop, **counts))
        return events

    def status(self) -> ReceiverStatus:
        counters, session = dict(self._log.counters), self.follower.session
        if session is None:
            return ReceiverStatus(None, None, 0.0, 0, counters)
        assembler = session.assembler
        seen = assembler.layers, counters, assembler.picture, assembler.delay.seconds
        return ReceiverStatus(session.number, session.last_heard, session.loss.rate, *seen)

    def _take(self, message: Message, address: Address, now: float) -> None:
        if self.trace is no_trace:
            self.follower.take(message, address, now)
            return
        before = self._snapshot()
        self.follower.take(message, address, now)
        made = partial(outcome, message, before, self._snapshot())
        # A lost packet that is answered all the same was not heard.
        if not isinstance(message, Video) or message.payload:
            self.trace(now, "heard", lambda: describe(message, address, **made()))

    def _encode(self, message: Message, address: Address) -> bytes:
        self.trace(self._now, "sent", partial(describe, message, address))
        room = self.follower.mtu - ip_overhead(":" in address[0]) - self._envelope.overhead
        return self._envelope.wrap(wire.encode(message, room))

    def _snapshot(self) -> Snapshot:
        session = self.follower.session
        return Snapshot(session.assembler.holdings() if session else (), dict(self._log.counters))

    def _send(self, message: Message, address: Address) -> None:
        self._outbox.append((self._encode(message, address), address))
