"""What live and virtual runs share, and so do alike: orders that follow the plan, and the record."""

import abc
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from layercast.lab.runner.messages import Order, Released
from layercast.lab.runner.plan import Conditions, Plan, Schedule
from layercast.lab.runner.record import RunRecord
from layercast.lab.runner.video.prepared import PreparedVideo
from layercast.progress import Observer
from layercast_common.events import Notice, log_notice
from layercast_common.gop import LayeredGop
from layercast_common.loss import LossModel
from layercast_common.protocol.serial import GOP_BITS, unwrap
from layercast_receiver.config import ReceiverConfig
from layercast_receiver.impairment import ImpairedReceiver
from layercast_sender.events import GopClosed, KeyPicture, SenderEvent

LAST_GOP_TIMEOUT = 2.0
"""How long a run waits for a receiver that may not have heard its end."""

_GOPS_OF_GRACE = 2


class Run(abc.ABC):
    """Receivers count from 0. `packet_logs` is a folder for those logs."""

    def __init__(self, prepared: PreparedVideo, plan: Plan, packet_logs: Path | None = None) -> None:
        self._prepared, self._plan, self._packet_logs = prepared, plan, packet_logs
        self.names = tuple(receiver.name for receiver in plan.receivers)
        self.record = RunRecord(self.names, plan.sender.delay)
        self._losses = [receiver.loss for receiver in plan.receivers]
        self._schedules = [Schedule(receiver.spells) for receiver in plan.receivers]
        self._changes = self._changes_at(0)
        self._starters = [index for index, step in self._changes.items() if step.present]
        self.sender_config = plan.sender.model_copy(update={"wait_for": len(self._starters)})
        self._observers: list[Observer] = []
        self._present: set[int] = set()
        self._warned: set[str] = set()
        self._leaving: dict[int, int] = {}
        """The last GOP that each of them is waiting for."""

    def observe(self, observer: Observer) -> None:
        self._observers.append(observer)

    def loss_of(self, receiver: int) -> LossModel:
        return self._losses[receiver]

    def set_loss(self, receiver: int, model: LossModel) -> None:
        """From the next GOP on."""
        self._losses[receiver] = model
        if receiver in self._present:
            self._order(receiver, partial(ImpairedReceiver.set_loss, model=model, from_gop=self.record.gops))

    @abc.abstractmethod
    def _order(self, index: int, order: Order) -> None: ...

    def _join_first_receivers(self) -> None:
        """They join without loss, so that a deaf one does not hold up the start."""
        for index in self._starters:
            self._join(index, LossModel())

    def _announce_losses(self) -> None:
        """Ahead of the GOP, so that the order cannot lose a race with its first packet."""
        for index in self._changes:
            self.set_loss(index, self._losses[index])

    def _before_gop(self, gop: LayeredGop, counters: Mapping[str, int], now: float) -> None:
        number = self.record.gops
        for index, step in self._changes.items():
            self.record.presence[index][number] = step.present
            if step.present:
                self._leaving.pop(index, None)
                if index not in self._present:
                    self._join(index, self._losses[index])
                loss, delay = step.report_loss, step.report_delay
                self._order(index, partial(ImpairedReceiver.impair_reports, loss=loss, delay=delay))
            elif index in self._present:
                self._leaving.setdefault(index, number - 1)
        self.record.note_fed(gop, counters, now)
        self._changes = self._changes_at(self._prepared.start_of(number + 1))
        self._announce_losses()

    def _after_gop(self, gop: LayeredGop) -> None:
        for observer in self._observers:
            observer.on_gop(gop)

    def _on_released(self, index: int, released: Released) -> None:
        # A receiver that joined late cannot know how often GOP numbers have wrapped.
        event = replace(released.event, gop=unwrap(released.event.gop, GOP_BITS, self.record.gops))
        self.record.note_released(index, event.gop, released.checksums, released.time)
        self._let_leave(index, event.gop)
        for observer in self._observers:
            observer.gop_released(index, event)

    def _on_sender_event(self, event: SenderEvent) -> None:
        self._prepared.follow(event)
        if isinstance(event, KeyPicture):
            self.record.key_pictures[event.reason] += 1
        elif isinstance(event, GopClosed):
            # A receiver that hears nothing releases nothing, and must leave all the same.
            for index in list(self._leaving):
                self._let_leave(index, event.gop - _GOPS_OF_GRACE)
        elif isinstance(event, Notice) and event.warning and event.kind not in self._warned:
            self._warned.add(event.kind)
            log_notice(event)
        for observer in self._observers:
            observer.on_event(event)

    def _all_released(self, ended: Collection[int] = ()) -> bool:
        record = self.record
        return all(len(record.released[index]) >= record.gops for index in self._present.difference(ended))

    def _changes_at(self, time: float) -> dict[int, Conditions]:
        changes = {}
        for index, schedule in enumerate(self._schedules):
            if (settings := schedule.advance(time)) is not None:
                changes[index] = self._plan.receivers[index].under(settings)
                self._losses[index] = changes[index].loss
        return changes

    def _join(self, index: int, loss: LossModel) -> None:
        self._present.add(index)
        name, seed, mtu = self.names[index], self._plan.seed, self._plan.sender.mtu
        self._order(index, ReceiverConfig(name=name, index=index, loss=loss, seed=seed, mtu=mtu))

    def _let_leave(self, index: int, gop: int) -> None:
        if index in self._leaving and gop >= self._leaving[index]:
            del self._leaving[index]
            self._present.remove(index)
            self._order(index, "leave")
