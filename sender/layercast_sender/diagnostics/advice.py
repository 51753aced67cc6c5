"""Names the setting to change when reports show a fault of the network.

A sign must last before it is spoken of, and is spoken of once, until it has been gone for a while.
"""

import math

from layercast_common.events import EventLog, Notice
from layercast_common.text import and_more
from layercast_common.units import format_rate, round_up, spell_delay, spell_rate
from layercast_sender.audience.membership import Audience
from layercast_sender.control.delay import DelayLoop
from layercast_sender.events import SenderEvent
from layercast_sender.transmit.pace import Pace

_PROOF_SECONDS, _FORGET_SECONDS = 2.0, 60.0
_BEACON_SECONDS = 0.1024
_BASIC_RATES_CARRY = 5.8e6
"""No multicast gets through faster than this at the rates that access points begin with, 1 to 6 Mbit/s."""
_QUEUED_SECONDS, _BUSY_SHARE, _SAFE_SHARE = 0.06, 0.8, 0.85


class Advice:
    def __init__(self, audience: Audience, pace: Pace, delay: DelayLoop, log: EventLog[SenderEvent]) -> None:
        self.troubles: dict[str, str | None] = {}
        """The line that holds now, for each kind."""
        self._audience, self._pace, self._delay, self._log = audience, pace, delay, log
        self._now = -math.inf
        self._since: dict[str, float] = {}
        self._told: dict[str, float] = {}
        """When each sign that has been spoken of was last seen."""

    def review(self, bottleneck: float | None, used: float, now: float) -> None:
        """`used` is the rate of the last seconds."""
        self._now = now
        self._note("dtim-holding", self._holding())
        self._note("slow-path", self._slow_multicast(bottleneck) or self._rate_too_high(used))
        self._note("multicast-dropped", self._multicast_dropped())
        self._note("delay-too-short", self._delay_too_short())

    def _note(self, kind: str, line: str | None) -> None:
        now, self.troubles[kind] = self._now, None
        if line is None:
            self._since.pop(kind, None)
        elif now >= self._since.setdefault(kind, now) + _PROOF_SECONDS:
            if now > self._told.get(kind, -math.inf) + _FORGET_SECONDS:
                self._log.events.append(Notice(kind, line))
            self._told[kind], self.troubles[kind] = now, line

    def _holding(self) -> str | None:
        if (holding := self._audience.transit.holding) is None:
            return None
        hold = holding.period
        config, ways = self._pace.config, ["turn power saving off on every client"]
        if not config.unicast and hold > 1.5 * _BEACON_SECONDS:
            ways.insert(0, "set its DTIM period to 1")
        what = "packets for a beacon" if config.unicast else "multicast for its DTIM beacon"
        return f"an access point holds {what}, every {spell_delay(hold)}; {', or '.join(ways)}"

    def _slow_multicast(self, bottleneck: float | None) -> str | None:
        is_local = all(member.is_local for member in self._audience.members.values())
        if is_local or self._pace.config.unicast or bottleneck is None or bottleneck > _BASIC_RATES_CARRY:
            return None
        return (
            f"multicast gets through at only {spell_rate(bottleneck)}; if this is Wi-Fi, "
            "raise the access point's multicast rate or lowest basic rate to 12 Mbit/s or more"
        )

    def _rate_too_high(self, used: float) -> str | None:
        config, queue = self._pace.config, self._audience.queue
        if config.rate is None or queue < _QUEUED_SECONDS or used < _BUSY_SHARE * config.rate:
            return None
        # A full queue drops the excess, which even the best receiver loses.
        passing = used * (1 - min((member.loss for member in self._audience.members.values()), default=0))
        wifi = "" if config.unicast else ", or on Wi-Fi raise the access point's multicast rate"
        cause = f"packets queue for {spell_delay(queue)}, so the path carries less than --rate"
        return f"{cause}; leave it out or try {format_rate(_SAFE_SHARE * passing)}{wifi}"

    def _multicast_dropped(self) -> str | None:
        """Reports come by unicast, so they go on when not even a beacon gets through."""
        members = self._audience.members.values()
        deaf = [member.name for member in members if member.last_heard > member.behind_since + _PROOF_SECONDS]
        if self._pace.config.unicast or not deaf:
            return None
        who = and_more(deaf, 1)
        return (
            f"the network drops the stream on its way to {who}, though reports come back; turn on its IGMP "
            "querier, turn off its multicast filtering, or use unicast with udp://:5004"
        )

    def _delay_too_short(self) -> str | None:
        config, needed = self._pace.config, self._delay.needed
        if config.may_take_latency or not config.shares_slots or needed <= config.latency:
            return None
        return (
            f"{self._delay.cause}, so pictures come late; use --{config.time_setting} {round_up(needed):g}s"
        )
