"""What each receiver really sees, from its reports and the GOPs that they speak of.

A report counts the pictures released so far, so comparing it with those sent misses nothing between reports.
A GOP that is long overdue counts as missed, as when a receiver still reports but no longer hears.
"""

import math
from bisect import bisect_left
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from layercast_common.events import EventLog, Notice
from layercast_common.gop import LayeredGop, PictureKind
from layercast_common.limits import MAX_MENDING_SECONDS, MAX_RECEIVERS
from layercast_common.protocol.messages import ChainState
from layercast_common.recent import Recent
from layercast_common.text import and_more
from layercast_sender.audience.member import Member
from layercast_sender.audience.membership import Audience
from layercast_sender.events import MemberStatus, SenderEvent

_REMEMBERED_GOPS = 1024
_REVIEW_SECONDS, _WARNING_SECONDS = 0.5, 10.0
_AVERAGED_SECONDS = 10.0
_SLACK_SECONDS = 1.0
_SHOWN_SILENT_SECONDS = 300.0
_SMALL_WORTH, _LOSS_WEIGHT = 0.25, 0.1
"""In a ranking, the small picture counts as this share of the full one, and loss settles close cases."""
_FROZEN_SECONDS = 5.0
_STARVED_SHARE, _RECOVERED_SHARE = 0.1, 0.3
DEAF_LOSS, _HIGH_LOSS = 0.95, 0.3
_MOST_NAMED, _SMALL_GOPS = 3, 20


class _Sent(NamedTuple):
    arrival: float
    gop: LayeredGop
    """Without its bytes."""
    pictures: int
    seconds: float
    """This and `pictures` are totals of the GOPs before it."""


class _Screen(NamedTuple):
    """As in `MemberStatus`."""

    layers: int = 0
    picture: PictureKind = "none"
    fps: float = 0.0
    delay: float | None = None


class Health:
    def __init__(self, audience: Audience, log: EventLog[SenderEvent]) -> None:
        self.left: Recent[int, MemberStatus] = Recent(MAX_RECEIVERS)
        self._audience, self._log = audience, log
        self._sent: deque[_Sent] = deque(maxlen=_REMEMBERED_GOPS)
        self._end = self._pictures = 0
        self._seconds = self._longest_gop = 0.0
        self._now = self._warned = -math.inf
        self._starved: set[Member] = set()
        self._joined: Recent[str, float] = Recent(MAX_RECEIVERS)
        """When a receiver last joined under each name."""
        self.trouble: str | None = None
        """Who lacks a picture now."""

    @property
    def stalled_seconds(self) -> float | None:
        """Since the last GOP, once the next is overdue and that one is no longer shown."""
        if not self._sent:
            return None
        waited = self._now - self._sent[-1].arrival
        return waited if waited > 2 * self._longest_gop + self._patience else None

    def note_gop(self, number: int, gop: LayeredGop, now: float) -> None:
        self._sent.append(_Sent(now, replace(gop, layers=()), self._pictures, self._seconds))
        self._end = number + 1
        self._pictures += gop.pictures_in(len(gop.layers))
        self._seconds += gop.duration
        self._longest_gop = max(gop.duration, 0.9 * self._longest_gop)

    def note_left(self, member: Member) -> None:
        self.left[member.id] = replace(self.status_of(member), state="left")
        self._note_joined(member)

    def review(self, now: float) -> None:
        if now < self._now + _REVIEW_SECONDS:
            return
        self._now, members = now, self._audience.members.values()
        for member in members:
            self._follow(member)
            self._note_joined(member)
        # Whoever has fallen silent has been spoken of, and is judged afresh when it is back.
        for member in self._audience.away.values():
            member.seen.next_gop, member.seen.frozen_seconds = self._end, 0.0
        self._warn({member for member in members if self._is_starved(member)})

    def silent(self) -> tuple[MemberStatus, ...]:
        """Those that expired lately. One under whose name another has joined since was started again."""
        lately = self._now - _SHOWN_SILENT_SECONDS
        by_name = {
            one.name: one
            for one in self._audience.away.values()
            if one.last_heard > lately and one.last_heard >= self._joined.get(one.given_name, -math.inf)
        }
        for member in self._audience.members.values():
            by_name.pop(member.name, None)
        return tuple(map(self.silent_status_of, by_name.values()))

    def status_of(self, member: Member) -> MemberStatus:
        seen, is_stalled = member.seen, self.stalled_seconds is not None
        screen = _Screen() if seen.is_behind or is_stalled else self._on_screen(member)
        return MemberStatus(
            member.name,
            member.index,
            self._loss(member),
            member.round_trip,
            pictures=member.pictures,
            gop=member.gop,
            id=member.id,
            shown=0.0 if is_stalled else seen.shown,
            weakness=seen.weakness,
            loss_is_assumed=member.loss_is_assumed and not seen.is_deaf,
            **screen._asdict(),
        )

    def silent_status_of(self, member: Member) -> MemberStatus:
        blank = replace(self.status_of(member), shown=0.0, weakness=1.0, **_Screen()._asdict())
        return replace(blank, state="silent", silent_seconds=max(self._now - member.last_heard, 0.0))

    @property
    def _patience(self) -> float:
        return self._audience.config.latency + MAX_MENDING_SECONDS + _SLACK_SECONDS

    def _note_joined(self, member: Member) -> None:
        self._joined[member.given_name] = max(member.joined, self._joined.get(member.given_name, -math.inf))

    def _find(self, number: int) -> _Sent | None:
        return self._sent[number - self._end] if 0 < self._end - number <= len(self._sent) else None

    def _on_screen(self, member: Member) -> _Screen:
        """At a short delay only some GOPs have a small picture, and the last of those stays on screen."""
        if (sent := self._find(member.gop)) is None:
            return _Screen(member.layers, delay=member.delay)
        gop, layers, seconds = sent.gop, member.layers, sent.gop.duration
        is_off_chain = member.chain in (ChainState.BROKEN, ChainState.RESTING)
        if self._audience.config.delay and is_off_chain and not member.seen.frozen_seconds:
            recent = filter(None, map(self._find, range(member.gop, member.gop - _SMALL_GOPS, -1)))
            if len(small := [each for each in recent if each.gop.picture_in(1) == "small"]) > 1:
                gop, layers, seconds = small[0].gop, 1, small[0].seconds - small[1].seconds
        fps = seconds and gop.pictures_in(layers) / seconds
        return _Screen(layers, gop.picture_in(layers), fps, member.delay)

    def _totals_before(self, number: int) -> tuple[int, float]:
        sent = self._find(max(number, self._end - len(self._sent)))
        return (sent.pictures, sent.seconds) if sent else (self._pictures, self._seconds)

    def _loss(self, member: Member) -> float:
        return 1.0 if member.seen.is_deaf else member.loss

    def _follow(self, member: Member) -> None:
        seen, overdue = member.seen, member.last_heard - self._patience
        end = min(max(member.gop + 1, member.first_gop), self._end)
        next_up = self._find(end) or (self._sent[0] if self._sent and end < self._end else None)
        seen.is_behind = next_up is not None and next_up.arrival < overdue
        if seen.is_behind:
            end = self._end - len(self._sent) + bisect_left(self._sent, overdue, key=lambda one: one.arrival)
        if member.packets_heard != seen.packets:
            seen.packets, seen.last_packet = member.packets_heard, member.last_heard
        seen.is_deaf = seen.is_behind and seen.last_packet < overdue
        start = max(seen.next_gop, member.first_gop)
        (before, began), (after, ended) = self._totals_before(start), self._totals_before(end)
        if after <= before or (seconds := ended - began) <= 0:
            return
        share = (member.pictures - seen.pictures) / (after - before)
        is_small = seen.is_small = self._on_screen(member).picture == "small"
        seen.next_gop, seen.pictures = end, member.pictures
        seen.frozen_seconds = 0.0 if share else seen.frozen_seconds + seconds
        # A receiver that catches up late releases more than was newly sent.
        share, fade = min(share, 1.0), math.exp(-seconds / _AVERAGED_SECONDS)
        worth, loss = (
            share * (_SMALL_WORTH if is_small else 1),
            self._loss(member) * (not member.loss_is_assumed),
        )
        weakness = (1 - _LOSS_WEIGHT) * (1 - worth) + _LOSS_WEIGHT * loss
        seen.seconds = fade * seen.seconds + seconds
        weight = seconds / seen.seconds
        seen.shown = (1 - weight) * (seen.shown or 0) + weight * share
        seen.weakness = (1 - weight) * seen.weakness + weight * weakness

    def _is_starved(self, member: Member) -> bool:
        seen = member.seen
        least = _RECOVERED_SHARE if member in self._starved else _STARVED_SHARE
        is_trickle = not seen.is_small and seen.seconds >= _FROZEN_SECONDS and (seen.shown or 0) < least
        return is_trickle or seen.frozen_seconds >= _FROZEN_SECONDS

    def _warn(self, starved: set[Member]) -> None:
        """Once for each receiver, until it has recovered."""
        self.trouble = self._line(starved) if starved else None
        if self._starved and not starved:
            line = "no receiver that is listening lacks a picture any more"
            self._log.events.append(Notice("picture-back", line, warning=False))
        self._starved &= starved
        if (new := starved - self._starved) and self._now >= self._warned + _WARNING_SECONDS:
            self._starved, self._warned = starved, self._now
            self._log.events.append(Notice("no-picture", self._line(new)))

    def _line(self, starved: set[Member]) -> str:
        worst = sorted(starved, key=lambda member: (-self._loss(member), member.name))
        who = and_more([member.name for member in worst], _MOST_NAMED)
        what = "no" if all(one.seen.frozen_seconds >= _FROZEN_SECONDS for one in worst) else "almost no"
        return f"{who} {'gets' if len(worst) == 1 else 'get'} {what} picture: {self._cause(worst)}"

    def _cause(self, starved: list[Member]) -> str:
        """That of the first."""
        loss, who = self._loss(starved[0]), "it" if len(starved) == 1 else starved[0].name
        if starved[0].loss_is_assumed and not starved[0].seen.is_deaf:
            return f"next to nothing is sent to {who}, as the video does not fit the rate"
        if loss >= _HIGH_LOSS and starved[0].is_local:
            return f"{who} loses {loss:.0%} of the packets"
        if loss >= DEAF_LOSS:
            return f"{who} hears next to no video; check its signal, or try --mtu 1280 or unicast"
        if loss >= _HIGH_LOSS:
            return f"{who} loses {loss:.0%} of the packets; move it nearer to the access point, or wire it"
        return f"{who} loses only {loss:.0%}, so the video is late; lower --bitrate or raise --latency"
