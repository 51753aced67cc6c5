"""Files each report with its receiver, and with the GOPs in flight."""

from bisect import bisect_left
from collections import deque

from layercast_common.bitset import first
from layercast_common.events import EventLog
from layercast_common.limits import MAX_GOP_PACKETS
from layercast_common.protocol.messages import Report
from layercast_common.protocol.serial import GOP_BITS, SEQUENCE_BITS, unwrap
from layercast_sender.audience.member import Member
from layercast_sender.audience.membership import Audience
from layercast_sender.events import SenderEvent
from layercast_sender.transmit.feedback import Feedback
from layercast_sender.transmit.queue import SendQueue

_EVERYTHING = first(MAX_GOP_PACKETS)
_OVERDUE_SECONDS = 0.025
_REMEMBERED_PACKETS = 4096


class Reports:
    def __init__(
        self,
        queue: SendQueue,
        audience: Audience,
        feedback: Feedback,
        log: EventLog[SenderEvent],
    ) -> None:
        self._queue, self._audience, self._feedback, self._log = queue, audience, feedback, log
        self._departures: deque[float] = deque(maxlen=_REMEMBERED_PACKETS)
        """When each of the latest video packets left."""

    def note_sent(self, now: float) -> None:
        self._departures.append(now)

    def take(self, member: Member, report: Report, newest: int, now: float) -> None:
        """`newest` is the sequence number of the next video packet."""
        sequence = unwrap(report.sequence, SEQUENCE_BITS, newest)
        is_owed = self._feedback.answers_every_packet and sequence > member.sequence
        if sequence > newest:
            self._log.count("refused_malformed")
        elif not (is_owed or member.may_report(now)):
            self._log.count("refused_too_often")
        elif sequence < member.sequence:
            member.note_heard(sequence, newest, now)
        else:
            is_timed = sequence > member.sequence and newest - sequence < len(self._departures)
            pause = now - member.last_heard
            member.note_heard(sequence, newest, now)
            member.note_report(report, sequence, now)
            if is_timed and report.delay is not None:
                arrival = now - report.delay
                departure = self._departures[sequence - 1 - newest]
                round_trip = max(arrival - departure, 0)
                member.note_round_trip(round_trip)
                self._audience.transit.note_trip(sequence, arrival, round_trip, pause)
                self._audience.transit.note_beat(report.link.hold, departure + report.link.cutoff)
            self._note_holdings(member, report, newest, now)
            self._feedback.note_heard(member)

    def _covered(self, member: Member, newest: int, now: float) -> int:
        """A receiver in a burst of losses cannot know of them, but what has had time to reach it is lost."""
        overdue = bisect_left(self._departures, now - _OVERDUE_SECONDS, key=self._audience.transit.answer_due)
        return max(newest - len(self._departures) + overdue, member.sequence)

    def _note_holdings(self, member: Member, report: Report, newest: int, now: float) -> None:
        queue = self._queue
        overdue = self._covered(member, newest, now) if report.is_request else member.sequence
        next_gop = unwrap(report.next_gop, GOP_BITS, queue.next_gop)
        member.gop = next_gop - 1
        holdings = {unwrap(each.gop, GOP_BITS, queue.next_gop): each for each in report.holdings}
        for gop in queue.gops:
            # Packets that are only held would be repaired too, which nothing but a chain is worth.
            covered = overdue if gop.link else member.sequence
            if gop.number < next_gop:
                gop.note_holding(member, _EVERYTHING, _EVERYTHING, covered, now)
            elif holding := holdings.get(gop.number):
                gop.note_holding(member, holding.held, holding.pivots, covered, now)
            elif not report.partial:
                gop.note_holding(member, 0, 0, covered, now)
        queue.wake_soon(now)
