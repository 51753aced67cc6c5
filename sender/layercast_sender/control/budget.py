"""The encoder loop: how many bits the next GOP may take.

It may take what the weakest served receiver can be brought before its deadline, with a margin for bad luck,
less what earlier GOPs still owe. The loop keeps no memory of misses, so it cannot spiral.
"""

import math
from typing import NamedTuple

from layercast_common.gop import LARGEST_GOP, LayeredGop, repay_seconds
from layercast_common.protocol.messages import ChainState
from layercast_sender.audience.membership import Audience
from layercast_sender.config import USUAL_LOSS
from layercast_sender.media.options import MEDIA_SHARE
from layercast_sender.schedulers.view import HOPELESS_DELIVERY
from layercast_sender.transmit.pace import Pace
from layercast_sender.transmit.queue import SendQueue
from layercast_sender.transmit.service import Service

_DEVIATIONS, _DEVIATIONS_OF_SEVERAL = 2.0, 2.6
"""The bad luck that is allowed for. A GOP of several pictures has more to lose."""
_FLOOR, _FLOOR_IN_DEBT = 0.5, 0.36
"""Of what the strongest receiver could take alone. It gets that, however the others fare."""
_BORROWED_WHEN_STILL = 0.3
"""Seconds. The encoder goes on paying them back while it sharpens the slide."""
_UNMEASURED_SHARE = 0.25
"""Of the first rate, until a report has come. The first GOP is then a short train that measures the link."""
_CLOSED_SHARE = 0.85
"""Of the blind bitrate, at least. A closed GOP has layers for the weak to shed."""


class Budget(NamedTuple):
    """As in `EncoderTarget`."""

    bitrate: float | None
    room: float | None = None
    owed: float = 0.0


class BudgetLoop:
    def __init__(self, audience: Audience, pace: Pace, service: Service, queue: SendQueue) -> None:
        self._audience, self._pace, self._service, self._queue = audience, pace, service, queue
        self._borrowed = 0.0

    def note_gop(self, gop: LayeredGop, bitrate: float | None) -> None:
        """An encoder with a buffer borrows from it for a slide, and pays that back by itself."""
        seconds, taken = gop.duration + gop.early, 8 * sum(map(len, gop.layers)) / (bitrate or math.inf)
        borrowed = taken - seconds if taken > LARGEST_GOP * seconds else 0.0
        self._borrowed = max(borrowed, _BORROWED_WHEN_STILL * gop.is_still) * gop.is_buffered

    def fitted(self, now: float, *, chained: bool) -> Budget:
        pace, service, seconds = self._pace, self._service, self._pace.usual_seconds
        waited_for = [one for one in service.served | service.weak if service.is_waited_for(one, now)]
        strongest = sorted(waited_for, key=lambda member: member.loss)[:1]
        heard, usable = self._reach(service.delivery, service.burstiness)
        alone, usable_alone = heard, usable
        for member in strongest:
            alone, usable_alone = self._reach(1 - member.loss, member.link.burstiness)
        heard = max(heard, _FLOOR * alone * usable_alone / usable)
        steady, share = min(seconds, usable / LARGEST_GOP), _UNMEASURED_SHARE if pace.is_probing else 1
        bitrate = heard * steady / seconds
        # Once somebody is late, the debt is due.
        borrowed = self._borrowed * all(one.chain is not ChainState.MENDING for one in service.served)
        backlog, own = (
            max(self._queue.backlog(them, them, now) - borrowed, 0) for them in (waited_for, strongest)
        )
        owed = max(
            heard * own, min(heard * backlog, (bitrate - _FLOOR_IN_DEBT * alone) * repay_seconds(seconds))
        )
        if not chained:
            least = _CLOSED_SHARE * (self.blind().bitrate or 0)
            return Budget(share * max(bitrate - owed / repay_seconds(seconds), least))
        # Mending for the weak gives way to later GOPs. While a picture can still be in time for the
        # strongest, a coarse one is better than the last one again.
        is_in_time = self._queue.backlog(waited_for, strongest, now) < pace.window_seconds
        room = max(usable - backlog, _FLOOR_IN_DEBT * steady * is_in_time)
        return Budget(share * bitrate, share * heard * room, share * owed)

    def blind(self) -> Budget:
        """For schedulers or rooms whose losses the encoder does not follow."""
        pace = self._pace
        if pace.cap is None:
            return Budget(None)
        loss = USUAL_LOSS if self._audience.members else pace.config.assumed_loss
        window = min(1, pace.window_seconds / pace.usual_seconds)
        return Budget(MEDIA_SHARE * pace.cap / pace.copies * window * (1 - loss) / (1 - USUAL_LOSS))

    def luck(self, delivery: float, burstiness: float) -> float:
        """The deviation of the packets that a receiver hears before a deadline, as a share of their mean."""
        pace = self._pace
        slots = pace.window_seconds / pace.slot_seconds(pace.payload_bytes)
        return math.sqrt(burstiness * (1 - delivery) / max(delivery, HOPELESS_DELIVERY) / slots)

    def _reach(self, delivery: float, burstiness: float) -> tuple[float, float]:
        """The bits a second that such a receiver hears, and the seconds of them that one GOP can count on."""
        pace = self._pace
        deviations = _DEVIATIONS if pace.config.delay else _DEVIATIONS_OF_SEVERAL
        heard = 8 * pace.payload_bytes / pace.slot_seconds(pace.payload_bytes) * delivery
        return heard, pace.window_seconds * math.exp(-deviations * self.luck(delivery, burstiness))
