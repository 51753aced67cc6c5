"""The paper's feedback: every receiver answers every slot, and the sender waits, for a while."""

import math

from layercast_sender.audience.member import Member
from layercast_sender.transmit.gop import Flight

# A receiver this many packets behind is not waited for.
_PATIENCE = 4


class Lockstep:
    def __init__(self) -> None:
        self.waits_until = -math.inf
        self._awaited: set[Member] = set()
        self._sequence = 0

    def note_packet(self, flight: Flight, sequence: int, now: float) -> None:
        self._sequence = sequence
        self._awaited = {
            row for row in flight.rows if isinstance(row, Member) and sequence - row.sequence < _PATIENCE
        }
        # Twice an even share of the time left: room for one slow answer, and every slot is still sent.
        patience = 2 * (flight.closes - now) / (flight.view.slots_left + 2)
        self.waits_until = now + patience if self._awaited else -math.inf

    def note_report(self, member: Member) -> None:
        if member.sequence > self._sequence:
            self.excuse(member)

    def excuse(self, member: Member) -> None:
        self._awaited.discard(member)
        if not self._awaited:
            self.waits_until = -math.inf
