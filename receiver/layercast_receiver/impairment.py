"""Loss and delay that a receiver inflicts on itself, for demos and experiments."""

import math
from collections import deque

from layercast_common.loss import Erasures, LossModel
from layercast_common.protocol.messages import GOP_BITS, Address, Beacon, Message, Video, Welcome
from layercast_common.protocol.serial import unwrap
from layercast_receiver.config import ReceiverConfig

_REMEMBERED_MODELS = 64
_DELAYED_DATAGRAMS = 4096


class Impairment:
    def __init__(self, config: ReceiverConfig) -> None:
        self._config = config
        self._models = [(-math.inf, Erasures(config.loss, config.seed, config.index))]
        self._report_losses: Erasures | None = None
        self._report_delay = 0.0
        self._delayed: deque[tuple[float, bytes, Address]] = deque(maxlen=_DELAYED_DATAGRAMS)
        self._gop = 0
        self._session: int | None = None
        self._lockstep = False

    @property
    def loss(self) -> float:
        """The rate that was set last."""
        return self._models[-1][1].model.mean_rate

    @property
    def next_due(self) -> float:
        return self._delayed[0][0] if self._delayed else math.inf

    def set_loss(self, model: LossModel, from_gop: int | None) -> None:
        start = -math.inf if from_gop is None else from_gop
        models = [entry for entry in self._models if entry[0] < start]
        models.append((start, Erasures(model, self._config.seed, self._config.index)))
        while len(models) > _REMEMBERED_MODELS and models[1][0] < self._gop:
            del models[0]
        self._models = models

    def impair_reports(self, loss: float, delay: float) -> None:
        # A negative index keeps these draws apart from those of every receiver's link.
        self._report_losses = Erasures(LossModel(rate=loss), self._config.seed, -1 - self._config.index)
        self._report_delay = delay

    def erases(self, message: Message) -> bool:
        if isinstance(message, Video):
            self._lockstep = message.lockstep
            near = self._gop if message.session == self._session else message.gop
            self._session, self._gop = message.session, unwrap(message.gop, GOP_BITS, near)
            return self._erasures().erased(self._gop, message.slot)
        if isinstance(message, Beacon | Welcome):
            self._lockstep = message.lockstep
        return self._erases_control()

    def send(self, datagram: bytes, address: Address, now: float) -> None:
        lost = self._report_losses is not None and self._report_losses.control_erased()
        if not self._erases_control() and not lost:
            self._delayed.append((now + self._report_delay, datagram, address))

    def take_due(self, now: float) -> list[tuple[bytes, Address]]:
        due = []
        while self._delayed and self._delayed[0][0] <= now:
            due.append(self._delayed.popleft()[1:])
        return due

    def _erases_control(self) -> bool:
        return not self._lockstep and self._erasures().control_erased()

    def _erasures(self) -> Erasures:
        for start, erasures in reversed(self._models):
            if start <= self._gop:
                return erasures
        return self._models[0][1]
