"""Periodic feedback: a few questions a GOP, and no waiting.

Every video packet and beacon carries a poll number. A receiver reports once when it changes, so
whatever it hears next repeats a question that it missed.
"""

import math
from collections.abc import Iterable

from layercast_common.limits import MAX_REPORTS_PER_GOP
from layercast_sender.audience.member import Member, Row
from layercast_sender.transmit.gop import Flight

# The first few cover chance losses. The rest outlast a burst, and go only to a poll whose answers are late.
_EAGER_REPEATS, _REPEATS = 4, 20
_REPEAT_SECONDS = 0.004


class Polls:
    def __init__(self) -> None:
        self.number = 0
        self.left = 0
        self.asked_at = -math.inf
        self.repeat_at = math.inf
        """When a beacon should ask again, if the link is idle."""
        self._sequence = 0
        self._repeats = 0

    def covers(self, flight: Flight) -> bool:
        return flight.last_sequence is None or flight.last_sequence < self._sequence

    def note_packet(self, flight: Flight, flights: Iterable[Flight], sequence: int, now: float) -> None:
        """Decide whether the packet that `flight` has just taken asks for reports."""
        view = flight.view
        if len(view.sent) == 1:
            self.left = MAX_REPORTS_PER_GOP
        if not self.left:
            return
        since = sequence + 1 - self._sequence
        if view.shared is None:
            wanted = since >= max((since + view.slots_left) // (self.left + 1), 1) and view.slots_left > 1
        else:
            # One poll is kept for when the scheduler has nothing more to send.
            regular = self.left > 1 and since >= view.shared.slots_per_gop / MAX_REPORTS_PER_GOP
            wanted = any(self._wanted_by(each, regular if each is flight else True) for each in flights)
        if wanted:
            self._ask(sequence + 1, now, now + _REPEAT_SECONDS)

    def note_idle(self, flights: Iterable[Flight], sequence: int, now: float) -> None:
        """Nothing is worth sending until more is known."""
        if self.left and any(self._wanted_by(flight, True) for flight in flights):
            self._ask(sequence, now, now)

    def _wanted_by(self, flight: Flight, by_default: bool) -> bool:
        if self.covers(flight) or flight.is_delivered:
            return False
        own_choice = getattr(flight.scheduler, "wants_reports", None)
        return bool(own_choice(flight.view)) if own_choice and flight.view.shared else by_default

    def take_repeat(self, rows: tuple[Row, ...], round_trip: float, now: float) -> bool:
        """Whether to send a beacon now, for those who have not answered."""
        if now < self.repeat_at:
            return False
        unanswered = any(isinstance(row, Member) and row.sequence < self._sequence for row in rows)
        self._repeats -= 1
        self.repeat_at = now + _REPEAT_SECONDS if unanswered and self._repeats else math.inf
        if _REPEATS - self._repeats >= _EAGER_REPEATS:
            overdue = self.asked_at + round_trip + _EAGER_REPEATS * _REPEAT_SECONDS
            self.repeat_at = max(self.repeat_at, overdue)
        return unanswered

    def _ask(self, sequence: int, now: float, repeat_at: float) -> None:
        self.asked_at = now
        self.number += 1
        self.left -= 1
        self._sequence, self._repeats, self.repeat_at = sequence, _REPEATS, repeat_at
