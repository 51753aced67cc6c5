"""Periodic feedback: a few polls a GOP, and no waiting.

Every video packet and beacon carries a poll number. A receiver reports once when it changes, so
whatever it hears next repeats a question that it missed.

In a quiet audience an odd poll asks only "who lacks part of a GOP that has been sent whole?". Whoever does
not answer is taken to have it, until it says otherwise.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from layercast_common.limits import MAX_QUIET_POLLS_PER_GOP, MAX_REPORTS_PER_GOP
from layercast_sender.audience.member import Member
from layercast_sender.audience.membership import Audience
from layercast_sender.transmit.feedback import Feedback
from layercast_sender.transmit.gop import OutgoingGop

# The first few cover chance losses. The rest outlast a burst, and go only to a poll whose answers are late.
_EAGER_REPEATS, _REPEATS = 4, 20
_REPEAT_SECONDS = 0.004
# How long answers may take beyond a round trip.
_ANSWER_SLOTS, _ANSWER_SECONDS = 2.1, 0.018


class _QuietPoll(NamedTuple):
    answered_by: float
    sequence: int
    gops: list[OutgoingGop]


class Periodic(Feedback):
    def __init__(self, audience: Audience) -> None:
        self._audience = audience
        self._polls_left = self._repeats_left = 0
        self._asked_at = -math.inf
        self._quiet_polls: deque[_QuietPoll] = deque()
        self._sequence = 0
        """The last poll asked about the video packets before this one."""

    def note_packet(self, gop: OutgoingGop, gops: Sequence[OutgoingGop], sequence: int, now: float) -> None:
        view = gop.view
        if len(view.sent) == 1:
            is_cheap = self._audience.is_quiet and gop.link is not None
            self._polls_left = MAX_QUIET_POLLS_PER_GOP if is_cheap else MAX_REPORTS_PER_GOP
        if not self._polls_left:
            return
        since = sequence + 1 - self._sequence
        if view.shared is None:
            evenly = max((since + view.slots_left) // (self._polls_left + 1), 1)
            wanted = since >= evenly and view.slots_left > 1
        else:
            # One poll is kept for when the scheduler has nothing more to send.
            regular = self._polls_left > 1 and since >= view.shared.slots_per_gop / MAX_REPORTS_PER_GOP
            wanted = any(self._wanted_by(each, regular if each is gop else True) for each in gops)
        if wanted:
            self._ask(gops, sequence + 1, now, now + _REPEAT_SECONDS)

    def note_idle(self, gops: Sequence[OutgoingGop], sequence: int, now: float) -> None:
        if self._polls_left and any(self._wanted_by(gop, True) for gop in gops):
            self._ask(gops, sequence, now, now)

    def read_silence(self, now: float) -> None:
        while self._quiet_polls and now >= self._quiet_polls[0].answered_by:
            poll = self._quiet_polls.popleft()
            for gop in poll.gops:
                gop.note_silence(poll.sequence, now)

    def take_beacon(self, now: float) -> bool:
        """A beacon asks again, for those who have not answered."""
        if now < self.beacon_due:
            return False
        rows = self._audience.rows
        unanswered = any(isinstance(row, Member) and row.sequence < self._sequence for row in rows)
        self._repeats_left -= 1
        self.beacon_due = now + _REPEAT_SECONDS if unanswered and self._repeats_left else math.inf
        if _EAGER_REPEATS <= self._repeats_left <= _REPEATS - _EAGER_REPEATS:
            overdue = self._audience.transit.answer_due(self._asked_at) + _EAGER_REPEATS * _REPEAT_SECONDS
            self.beacon_due = max(self.beacon_due, overdue)
        return unanswered

    def outlook(self, gop: OutgoingGop, to_next_gop: float, now: float) -> tuple[bool, float]:
        if not self._covers(gop):
            # Each GOP's first packet brings new polls.
            return False, 0.0 if self._polls_left else to_next_gop
        return now < self._answered_by(self._asked_at, gop), math.inf

    def _answered_by(self, asked: float, gop: OutgoingGop) -> float:
        return self._audience.transit.answer_due(asked) + max(
            _ANSWER_SLOTS * gop.slot_seconds, _ANSWER_SECONDS
        )

    def _covers(self, gop: OutgoingGop) -> bool:
        return gop.last_sequence is None or gop.last_sequence < self._sequence

    def _wanted_by(self, gop: OutgoingGop, by_default: bool) -> bool:
        if self._covers(gop) or gop.is_settled:
            return False
        return gop.scheduler.wants_reports(gop.view, by_default)

    def _ask(self, gops: Sequence[OutgoingGop], sequence: int, now: float, repeat_at: float) -> None:
        whole = [gop for gop in gops if gop.is_sent_whole]
        is_quiet = (
            self._audience.is_quiet
            and bool(whole)
            and not any(self._wanted_by(gop, False) for gop in gops if gop not in whole)
        )
        self.poll += 1
        if self._audience.is_quiet and self.poll % 2 != is_quiet:
            self.poll += 1
        if is_quiet:
            self._quiet_polls.append(_QuietPoll(self._answered_by(now, whole[-1]), sequence, whole))
        self._audience.transit.note_poll(sequence, now, is_quiet=is_quiet)
        self._polls_left -= 1
        self._asked_at, self._sequence = now, sequence
        self._repeats_left, self.beacon_due = _EAGER_REPEATS - 1 if is_quiet else _REPEATS, repeat_at
