"""What the virtual network does to the sender's datagrams before any receiver's own losses."""

import math
import random

from pydantic import Field

from layercast_common.frozen import Frozen
from layercast_common.loss import Erasures, LossModel
from layercast_common.protocol.envelope import ip_overhead

_EVERY_RECEIVER = -1


class LinkModel(Frozen):
    """The defaults are a perfect link. Times are in seconds. Reports meet none of it."""

    bottleneck: float | None = Field(default=None, gt=0)
    """Bits a second, with IP and UDP headers, for all that the sender emits."""
    queue: float = Field(default=0.1, ge=0)
    """A datagram that would wait longer than this for the bottleneck is dropped."""
    dtim: float = Field(default=0.0, ge=0)
    """Multicast is held until the next multiple of this, then leaves at the bottleneck's rate."""
    jitter: float = Field(default=0.0, ge=0)
    """Each datagram is delayed by up to this much, evenly, so later ones can overtake it."""
    shared_loss: LossModel = LossModel()
    """What it erases reaches no receiver, but has used the bottleneck."""


class VirtualLink:
    def __init__(self, model: LinkModel, seed: int) -> None:
        self.model = model
        self.dropped = 0
        """Datagrams that found the queue full."""
        self._random = random.Random(f"link/{seed}")
        self._erasures = Erasures(model.shared_loss, seed, _EVERY_RECEIVER)
        self._queue_empties = self._held_have_left = 0.0

    def change(self, **settings: object) -> None:
        """Replace fields of the model but `shared_loss`. Datagrams that are on their way keep their times."""
        self.model = LinkModel.model_validate(dict(self.model) | settings)

    def carry(self, size: int, now: float, *, multicast: bool) -> float | None:
        """When a datagram of `size` bytes that is sent `now` has crossed, or None if it never does."""
        model = self.model
        start, airtime = now, 0.0
        if model.bottleneck:
            start = max(now, self._queue_empties)
            if start - now > model.queue:
                self.dropped += 1
                return None
            airtime = 8 * (size + ip_overhead(ipv6=False)) / model.bottleneck
            self._queue_empties = start + airtime
        if model.dtim and multicast:
            start = max(start, math.ceil(now / model.dtim) * model.dtim, self._held_have_left)
            self._held_have_left = start + airtime
        if self._erasures.control_erased():
            return None
        return start + airtime + model.jitter * self._random.random()
