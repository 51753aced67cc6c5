"""The time that the path needs. A default delay grows to it, and one that was given is kept."""

import math

from layercast_common.events import EventLog, Notice
from layercast_common.units import round_up, spell_delay
from layercast_sender.audience.membership import Audience
from layercast_sender.events import SenderEvent
from layercast_sender.transmit.pace import USUAL_GOP_SECONDS, Pace

_SENDING_SECONDS = 0.025
"""The least in which a picture can be sent and repaired."""
_MOST_TAKEN = 2.0
_PROOF_SECONDS, _RETURN_SECONDS = 2.5, 30.0
"""The rate loop drains a queue of its own making sooner than that."""


class DelayLoop:
    def __init__(self, audience: Audience, pace: Pace, log: EventLog[SenderEvent]) -> None:
        self.needed = 0.0
        """In the terms of `Pace.latency`."""
        self.cause = ""
        """What takes the most of it."""
        self._audience, self._pace, self._log = audience, pace, log
        self._sufficed = self._was_needed = 0.0

    def review(self, now: float) -> None:
        pace, config, transit = self._pace, self._pace.config, self._audience.transit
        queue, sending = self._audience.queue, _SENDING_SECONDS if config.delay else USUAL_GOP_SECONDS
        # Each with how often it is met: there is to be time for one round of repair.
        waits = {
            "packets are held for up to": (transit.hold, 2),
            "a round trip takes": (max(transit.shortest - queue, 0), 2),
            "other traffic queues packets for": (queue, pace.finds_rate),
            "capturing and encoding take": (pace.age, bool(config.delay)),
        }
        self.needed = sending + sum(map(math.prod, waits.values()))
        longest = max(waits, key=lambda words: math.prod(waits[words]))
        self.cause = f"{longest} {spell_delay(waits[longest][0])}"
        if self.needed <= pace.latency or not (config.may_take_latency and config.shares_slots):
            self._sufficed = now
        if self.needed > config.latency:
            self._was_needed = now
        if now > self._sufficed + _PROOF_SECONDS and pace.latency < _MOST_TAKEN:
            pace.latency = min(round_up(self.needed), _MOST_TAKEN)
            name = config.time_setting
            line = f"{self.cause}, so the {name} is now {pace.latency:g} s; --{name} would keep it as given"
            self._log.events.append(Notice("more-latency", line, warning=False))
        elif now > self._was_needed + _RETURN_SECONDS:
            pace.latency = config.latency
