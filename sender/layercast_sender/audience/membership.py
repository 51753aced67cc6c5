"""Who is listening, and which of them the scheduler sees as rows of its matrix.

In a small audience every member is a row and answers every poll. In a large one only a panel of
the weakest does. The rest send a rare heartbeat, and appear as a few groups of like loss. One of them that
asks for repair gets a row of its own for a while.
"""

import math
import statistics
from itertools import count, pairwise

from layercast_common.limits import MAX_RECEIVERS
from layercast_common.protocol.messages import Address
from layercast_common.recent import Recent
from layercast_sender.audience.member import Member, Row, SilentGroup
from layercast_sender.audience.transit import Transit
from layercast_sender.config import SenderConfig

_MOST_WITHOUT_PANEL = 32
_MOST_SEATED = 32
_SMALLEST_PANEL, _QUIET_PANEL = 5, 10
_FEWEST_QUIET = 3
_PANEL_SECONDS = 2.0
_SAVEABLE_LOSS = 0.6
_GROUPS = 6
_ASSUMED_SPREAD = (0.5, 1.0, 1.25)
_REPORT_BYTES = 70
_HEARTBEAT_SHARE, _QUIET_HEARTBEAT_SHARE = 0.03, 0.012
_LEAST_BYTES_A_SECOND = 60e3
"""Or a pause in the video would make heartbeats rare, and with them requests, for long after it."""
_HEARTBEAT_RANGE = (1.0, 30.0)
_MISSED_HEARTBEATS = 4
MISSED_HEARTBEAT = 1.2
"""Seconds of silence after which a receiver is no longer waited for."""


class Audience:
    def __init__(self, config: SenderConfig) -> None:
        self.config = config
        self.members: dict[int, Member] = {}
        self.panel: tuple[int, ...] = ()
        """Those who answer polls. Empty for all."""
        self.heartbeat = _HEARTBEAT_RANGE[0]
        self.transit = Transit()
        self.may_hold_back = False
        """Whether the scheduler can serve receivers that do not report."""
        self.may_be_quiet = False
        """Whether silence may be taken for "I need nothing" in its view."""
        self.is_quiet = False
        self.limiting: Member | None = None
        """The one whose link sets the rate."""
        self.reporting: list[bool] = []
        """For each row, whether it answers polls and has been heard from lately."""
        self._usual_queue = 0.0
        """The median at the last review. It is read for every slot and every member."""
        self._seated: set[int] = set()
        self._reviewed = -math.inf
        self.away: Recent[int, Member] = Recent(MAX_RECEIVERS)
        """Those that have expired. Each keeps its loss estimate, so that a straggler returns as one."""
        self._names: set[str] = set()
        self._rows: tuple[Row, ...] | None = None
        self._addresses: list[Address | None] | None = None
        self._panel_chosen = -math.inf

    @property
    def rows(self) -> tuple[Row, ...]:
        """The same object until the rows change."""
        if self._rows is None:
            self._rows = self._arrange()
            self._note_reporting()
        return self._rows

    @property
    def addresses(self) -> list[Address | None]:
        """Where each packet goes. None is the group."""
        if self._addresses is None:
            unicast, members = self.config.unicast, self.members.values()
            copies = dict.fromkeys(member.address for member in members if unicast or member.has_own_copy)
            self._addresses = [*copies] if unicast else [None, *copies]
        return self._addresses

    @property
    def is_full(self) -> bool:
        return len(self.members) >= MAX_RECEIVERS

    @property
    def queue(self) -> float:
        """How long packets wait on the way to most, DTIM holding apart."""
        queue = self.limiting.link.queue if self.limiting else self._usual_queue
        return max(queue - self.transit.hold, 0)

    def add(self, member: Member) -> None:
        if member.id not in self.members:
            member.name = self._free_name(member)
        self.members[member.id] = member
        self.away.pop(member.id, None)
        self._changed()

    def remove(self, member: Member) -> None:
        del self.members[member.id]
        self._names.discard(member.name)
        self._changed()

    def seat(self, member: Member) -> None:
        """Give a row of its own, until the panel is next chosen, to one that is off it and needs help."""
        if self.panel and member.id not in (*self.panel, *self._seated) and len(self._seated) < _MOST_SEATED:
            self._seated.add(member.id)
            self._rows = None

    def review(self, bytes_per_second: float, now: float) -> list[Member]:
        """Follow the audience as it changes. Returns those who have been silent too long."""
        patience = _MISSED_HEARTBEATS * self.heartbeat
        silent = [member for member in self.members.values() if now - member.last_heard > patience]
        for member in silent:
            self.remove(member)
            self.away[member.id] = member
        self._usual_queue = statistics.median_low([one.link.queue for one in self.members.values()] or [0])
        are_held = [member.link.hold > 0 for member in self.members.values()]
        self.transit.review(statistics.fmean(are_held or [0]), now)
        self._review_panel(bytes_per_second, now)
        self._reviewed = now
        self._note_reporting()
        return silent

    def _free_name(self, member: Member) -> str:
        """Receivers choose their own names, but logs, cards and metrics must tell them apart."""
        name, numbers = member.name, count(2)
        while name in self._names:
            name = f"{member.given_name} ({next(numbers)})"
        self._names.add(name)
        return name

    def _note_reporting(self) -> None:
        lately = self._reviewed - MISSED_HEARTBEAT
        self.reporting = [
            isinstance(row, Member) and row.last_heard > lately and row.id not in self._seated
            for row in self._rows or ()
        ]

    def _changed(self) -> None:
        self._addresses = None
        # Groups wait for the next review, so that a rush of joins costs one sort and not one each.
        if not self.panel:
            self._rows = None

    def _review_panel(self, bytes_per_second: float, now: float) -> None:
        config, size = self.config, len(self.members)
        allowed = self.may_hold_back and config.feedback == "periodic" and not config.everyone_reports
        self.is_quiet = allowed and self.may_be_quiet and size >= _FEWEST_QUIET
        shortest, longest = _HEARTBEAT_RANGE
        heartbeat = shortest
        if allowed and size > _MOST_WITHOUT_PANEL:
            if now - self._panel_chosen >= _PANEL_SECONDS or not self.members.keys() >= set(self.panel):
                weakest = sorted(self.members.values(), key=lambda m: (m.loss > _SAVEABLE_LOSS, -m.loss))
                seats = max(_SMALLEST_PANEL, _MOST_WITHOUT_PANEL**2 // size)
                # Those who can ask for repair need no seat in advance.
                seats = min(seats, _QUIET_PANEL) if self.is_quiet else seats
                self.panel, self._panel_chosen = tuple(member.id for member in weakest[:seats]), now
                self._seated.clear()
            share = _QUIET_HEARTBEAT_SHARE if self.is_quiet else _HEARTBEAT_SHARE
            heartbeat = size * _REPORT_BYTES / (share * max(bytes_per_second, _LEAST_BYTES_A_SECOND))
            self._rows = None
        elif self.panel:
            self.panel, self._rows, self._panel_chosen = (), None, -math.inf
            self._seated.clear()
        # It falls slowly, because members keep to the last one that they heard.
        self.heartbeat = min(max(heartbeat, 0.97 * self.heartbeat, shortest), longest)

    def _arrange(self) -> tuple[Row, ...]:
        if not self.members:
            loss = self.config.assumed_loss
            return tuple(SilentGroup(min(loss * scale, (1 + loss) / 2), 1) for scale in _ASSUMED_SPREAD)
        in_order = sorted(self.members.values(), key=lambda member: member.index)
        if not self.panel:
            return tuple(in_order)
        seated = {*self.panel, *self._seated}
        losses = sorted(member.loss for member in in_order if member.id not in seated)
        saveable = [loss for loss in losses if loss <= _SAVEABLE_LOSS]
        # The groups grow narrower towards those that need most.
        shares = (1 - (left / _GROUPS) ** 2 for left in reversed(range(_GROUPS)))
        edges = [0, *(round(share * len(saveable)) for share in shares), len(losses)]
        groups = [
            SilentGroup(statistics.fmean(losses[start:end]), end - start)
            for start, end in pairwise(edges)
            if end > start
        ]
        return (*(member for member in in_order if member.id in seated), *groups)
