"""What to ask of the encoder: a chain or closed GOPs, the `budget`, the small picture, and key pictures."""

import math
from dataclasses import dataclass
from typing import Literal

from layercast_common.events import EventLog
from layercast_common.gop import EncoderTarget, LayeredGop
from layercast_common.limits import BITRATE_REACH
from layercast_sender.audience.membership import Audience
from layercast_sender.control.budget import Budget, BudgetLoop
from layercast_sender.control.keys import Keys
from layercast_sender.events import SenderEvent
from layercast_sender.transmit.pace import Pace
from layercast_sender.transmit.queue import SendQueue
from layercast_sender.transmit.service import Service

SmallPicture = Literal["auto", "on", "off"]

_CLOSED_STEP = 0.1
"""A closed GOP takes a new encoder for each change, so smaller ones are not passed on."""
_DRIFT, _DRIFT_SECONDS = 1.35, 1.5
"""A buffer that is so much too large makes pictures late. One that is too small costs little."""
_SMALL_SHARE, _SMALL_OF_ITS_OWN = 0.05, 0.15
"""The small picture's share of what the served hear, and at most of what the weak hear."""
_SMALL_FILL = 0.89
"""Of its packets, which also hold the GOP's description."""
_SMALL_LINGERS = 3.0
_FRAGILE_LUCK = 0.2
"""Where the packets heard before a deadline vary by more than this share, chains often break."""


@dataclass(frozen=True, slots=True)
class EncoderOptions:
    """What the user has left to the sender."""

    bitrate: bool = True
    chains: bool = True
    keys: bool = True
    small_picture: SmallPicture = "auto"


class EncoderLoop:
    def __init__(
        self, audience: Audience, pace: Pace, service: Service, queue: SendQueue, log: EventLog[SenderEvent]
    ) -> None:
        self.options: EncoderOptions | None = None
        """None while no encoder listens."""
        self.target = EncoderTarget()
        self.keys = Keys(log)
        self._audience, self._pace, self._service = audience, pace, service
        self._budget, self._log = BudgetLoop(audience, pace, service, queue), log
        self._can_mend = self._follows = self._chained = self._warned = self._announced = False
        self._small_bytes, self._small_until = 0, -math.inf
        self._in_range = self._rate_before = self._buffered_for = 0.0
        self._is_still = False

    def note_gop(self, number: int, gop: LayeredGop, now: float) -> None:
        is_ours = self._service.asks_for_keys
        chained = gop.link is not None and (
            not gop.is_key or (self._chained and (is_ours or self.keys.in_chain))
        )
        if not (gop.is_key or is_ours or self._can_mend or self._warned) and self._audience.members:
            self._warned = True
            cause = "the source's key pictures are far apart, so it goes as a chain"
            effect = "a lost base is not mended; use adaptive with shared slots and periodic feedback"
            self._log.tell("unmended-chain", f"{cause}, and {effect}, or drop --copy", now)
        self.keys.note_gop(number, gop.duration, chained=chained, is_key=gop.is_key, now=now)
        self._budget.note_gop(gop, self.target.bitrate)
        self._is_still, self._buffered_for = gop.is_still, gop.buffered_for
        self._rate_before = self._pace.rate

    def review(self, fairness: float | None, now: float) -> None:
        """Decide on the kind of GOP. `fairness` is None under a scheduler that cannot serve a chain."""
        if (options := self.options) is None:
            return
        config, service = self._pace.config, self._service
        self._can_mend = fairness is not None and config.shares_slots and config.feedback == "periodic"
        self._follows = self._can_mend and bool(self._audience.members)
        # Those who are not heard cannot mend a chain, but at a short delay closed GOPs are all key pictures.
        self._chained = options.chains and (self._follows or (self._can_mend and bool(config.delay)))
        service.adjusts_bitrate, service.asks_for_keys = options.bitrate and self._follows, options.keys
        service.stores_small = not options.keys and options.small_picture != "off"
        self._pace.fitted_delivery = service.delivery if service.adjusts_bitrate else None
        self._pace.burstiness = service.burstiness if config.delay else 1
        self._review_small(options, now)

    def aim(self, now: float) -> None:
        """Tell the encoder of any change. Call it whenever the backlog may have changed."""
        if (options := self.options) is None:
            return
        if self._chained and options.keys:
            self.keys.review(self._audience.members.values(), self._service.weak, now)
        budget, last = Budget(None), self.target.bitrate
        if options.bitrate:
            budget = (
                self._budget.fitted(now, chained=self._chained) if self._follows else self._budget.blind()
            )
        bitrate, room, owed = budget
        if not self._chained and bitrate and last and abs(bitrate / last - 1) < _CLOSED_STEP:
            bitrate = last
        target = EncoderTarget(bitrate, self._chained, self._small_bytes, self.keys.asked, room, owed)
        if target != self.target or not self._announced:
            self.target, self._announced = target, True
            self._log.events.append(target)
        self._review_buffer(now)

    def _review_buffer(self, now: float) -> None:
        """x264 sizes its buffer at a key picture, so a lasting change of bitrate takes a new one."""
        ratio = (self.target.bitrate or 0) / (self._buffered_for or math.inf)
        # A key picture would blur a slide that has become sharp.
        least = 1 / (BITRATE_REACH if self._is_still else _DRIFT)
        # When the link narrows, a key picture is also quicker than the GOPs that were made before.
        is_urgent = ratio > 1 or self._pace.rate * _DRIFT < self._rate_before
        if not (ratio and self.keys.in_chain) or least < ratio < BITRATE_REACH:
            self._in_range = now
        elif is_urgent or now - self._in_range > _DRIFT_SECONDS:
            self.keys.ask("bitrate")

    def _review_small(self, options: EncoderOptions, now: float) -> None:
        pace, service = self._pace, self._service
        weakest = min((1 - one.loss for one in service.weak if not service.is_hopeless(one)), default=1.0)
        members = self._audience.members.values()
        if weakest < 1 or self.keys.is_rationed or any(member.is_resting for member in members):
            self._small_until = now + _SMALL_LINGERS
        # A chain of single pictures is mended before a small one would show.
        is_fragile = self._budget.luck(service.delivery, service.burstiness) > _FRAGILE_LUCK
        is_fragile &= not (pace.is_probing or pace.config.delay)
        is_needed = (
            options.small_picture == "auto" and self._chained and (now < self._small_until or is_fragile)
        )
        packets = min(_SMALL_SHARE * service.delivery, _SMALL_OF_ITS_OWN * weakest) * pace.slots_per_gop
        wanted = (packets if pace.config.delay else math.ceil(packets)) * _SMALL_FILL * pace.payload_bytes
        self._small_bytes = round(wanted) if is_needed or options.small_picture == "on" else 0
