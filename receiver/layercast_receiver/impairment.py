"""A receiver behind loss and delay that it inflicts on itself, for demos and experiments."""

import contextlib
import logging
import math
import secrets
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from layercast_common.loss import Erasures, LossModel
from layercast_common.protocol.handshake import Injection, Welcome
from layercast_common.protocol.messages import Address, Beacon, Message, Video
from layercast_common.protocol.serial import GOP_BITS, SEQUENCE_BITS, unwrap
from layercast_common.protocol.tracing import describe
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.machine import Receiver

_REMEMBERED_MODELS = 64
_DELAYED_DATAGRAMS = 4096
_STATEMENT_SECONDS = 1.0


def draw_seed(model: LossModel) -> int:
    """For a receiver that was given none, so that it loses other packets than the next."""
    seed = 1 + secrets.randbelow(999_999)
    if model.mean_rate:
        logging.getLogger("layercast").info("the injected losses have the seed %d", seed)
    return seed


class ImpairedReceiver(Receiver):
    """Drops what passes in or out, as its `config.loss` says."""

    def __init__(self, config: ReceiverConfig, **more: Any) -> None:
        super().__init__(config, **more)
        self.on_video: Callable[[int, int, bool], None] = lambda gop, sequence, erased: None
        """Hears of every video packet that reaches this receiver's injected loss."""
        self._models: list[tuple[float, Erasures]] = []
        self._report_losses: Erasures | None = None
        self._report_delay = 0.0
        self._delayed: deque[tuple[float, bytes, Address]] = deque(maxlen=_DELAYED_DATAGRAMS)
        self._gop = self._sequence = 0
        self._session: int | None = None
        self._lockstep = False
        self._order = (0, 0)
        """The session and number of the last order that was obeyed."""
        self._stated = -math.inf
        self.set_loss(config.loss)

    def set_loss(self, model: LossModel, from_gop: int | None = None) -> None:
        if from_gop is not None and self._session is not None:  # A late joiner has not seen the numbers wrap.
            from_gop = unwrap(from_gop, GOP_BITS, self._gop)
        start = -math.inf if from_gop is None else from_gop
        models = [entry for entry in self._models if entry[0] < start]
        models.append((start, Erasures(model, self.config.seed, self.config.index)))
        while len(models) > _REMEMBERED_MODELS and models[1][0] < self._gop:
            del models[0]
        self._models, self.stated_loss = models, model.mean_rate

    def impair_reports(self, loss: float, delay: float) -> None:
        # A negative index keeps these draws apart from those of every receiver's link.
        self._report_losses = Erasures(LossModel(rate=loss), self.config.seed, -1 - self.config.index)
        self._report_delay = delay

    def _take(self, message: Message, address: Address, now: float) -> None:
        if isinstance(message, Injection) and self.config.controls:
            self._obey(message, address)
            self.trace(now, "heard", partial(describe, message, address))
        elif not self._erases(message):
            super()._take(message, address, now)
            if isinstance(message, Welcome) and message.receiver == self.id:
                self._stated = -math.inf  # The sender has ignored what was stated before it let us in.
        else:
            self._lose(message, address, now)

    def _lose(self, message: Message, address: Address, now: float) -> None:
        self.trace(now, "erased", partial(describe, message, address))
        if isinstance(message, Video):
            self._log.count("erased_packets")
            if message.lockstep:  # As in the paper, a lost packet is answered too.
                super()._take(replace(message, payload=b""), address, now)

    def datagrams_to_send(self, now: float) -> list[tuple[bytes, Address]]:
        for datagram, address in super().datagrams_to_send(now):
            lost = self._report_losses is not None and self._report_losses.control_erased()
            if not self._erases_control() and not lost:
                self._delayed.append((now + self._report_delay, datagram, address))
            else:
                self.trace(now, "unsent", partial(dict, bytes=len(datagram)))
        due = self._state_injection(now) if now >= self._next_statement() else []
        while self._delayed and (self.finished or self._delayed[0][0] <= now):
            due.append(self._delayed.popleft()[1:])
        return due

    def next_timer(self) -> float:
        delayed = self._delayed[0][0] if self._delayed else math.inf
        return min(super().next_timer(), delayed, self._next_statement())

    def _obey(self, order: Injection, address: Address) -> None:
        if (order.session, address) == self.sender and order.receiver == self.id:
            if order.order > self._obeyed_in(order.session):
                self._order = order.session, order.order
                with contextlib.suppress(ValueError):  # No link has that loss in such short bursts.
                    in_order = self.config.loss.in_order
                    self.set_loss(LossModel(rate=order.loss, burst=order.burst, in_order=in_order))
            self._stated = -math.inf

    def _obeyed_in(self, session: int) -> int:
        return self._order[1] if self._order[0] == session else 0

    def _next_statement(self) -> float:
        if self.config.controls and self.sender and not (self.config.one_way or self.finished):
            return self._stated + _STATEMENT_SECONDS
        return math.inf

    def _state_injection(self, now: float) -> list[tuple[bytes, Address]]:
        assert self.sender is not None
        (session, address), model, self._stated = self.sender, self._models[-1][1].model, now
        order = self._obeyed_in(session)
        state = Injection(
            receiver=self.id, session=session, order=order, loss=model.mean_rate, burst=model.burst
        )
        return [(self._encode(state, address), address)]

    def _erases(self, message: Message) -> bool:
        if isinstance(message, Video | Beacon | Welcome):
            self._lockstep = message.lockstep
        if not isinstance(message, Video):
            return self._erases_control()
        if message.session != self._session:
            self._session, self._gop, self._sequence = message.session, message.gop, message.sequence
        self._gop = unwrap(message.gop, GOP_BITS, self._gop)
        self._sequence = unwrap(message.sequence, SEQUENCE_BITS, self._sequence)
        erasures = self._erasures()
        if erasures.model.in_order:
            erased = erasures.erased_in_order(self._sequence)
        else:
            erased = erasures.erased(self._gop, message.slot)
        self.on_video(self._gop, self._sequence, erased)
        return erased

    def _erases_control(self) -> bool:
        return not self._lockstep and self._erasures().control_erased()

    def _erasures(self) -> Erasures:
        for start, erasures in reversed(self._models):
            if start <= self._gop:
                return erasures
        return self._models[0][1]
