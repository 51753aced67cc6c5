"""What the sender does with the datagrams that reach it: joins, reports and goodbyes."""

from layercast_common.bitset import first
from layercast_common.events import EventLog
from layercast_common.limits import MAX_GOP_PACKETS, MAX_RECEIVERS
from layercast_common.protocol import wire
from layercast_common.protocol.envelope import ADVICE, Envelope, ip_overhead
from layercast_common.protocol.inbound import Gate
from layercast_common.protocol.messages import GOP_BITS, SEQUENCE_BITS, Address, Join, Leave, Report, host_of
from layercast_common.protocol.serial import unwrap
from layercast_sender.audience.admission import Admission
from layercast_sender.audience.member import Member
from layercast_sender.audience.membership import Audience
from layercast_sender.events import SenderEvent
from layercast_sender.feedback.lockstep import Lockstep
from layercast_sender.transmit.queue import Timetable

_REMEMBERED_PACKETS = 4096
_EVERYTHING = first(MAX_GOP_PACKETS)


class Intake:
    def __init__(
        self,
        session: int,
        envelope: Envelope,
        admission: Admission,
        audience: Audience,
        timetable: Timetable,
        lockstep: Lockstep | None,
        event_log: EventLog[SenderEvent],
    ) -> None:
        self._session = session
        self._gate = Gate(envelope, event_log)
        self._admission = admission
        self._audience = audience
        self._timetable = timetable
        self._lockstep = lockstep
        self._event_log = event_log
        self._sent_at = [0.0] * _REMEMBERED_PACKETS

    def note_sent(self, sequence: int, now: float) -> None:
        self._sent_at[sequence % _REMEMBERED_PACKETS] = now

    def receive(self, data: bytes, address: Address, sequence: int, now: float) -> None:
        """`sequence` is that of the next video packet."""
        message = self._gate.read(data, address)
        if message is None:
            return
        if isinstance(message, str):
            self._explain(message, len(data), address, now)
        elif isinstance(message, Join):
            self._join(message, address, sequence, now)
        elif not isinstance(message, Report | Leave) or message.session != self._session:
            self._event_log.count("refused_foreign")
        elif isinstance(message, Report):
            self._event_log.count("reports")
            self._event_log.count("report_bytes", len(data) + ip_overhead(self._timetable.config.ipv6))
            self._report(message, address, sequence, now)
        elif (member := self._audience.members.get(message.receiver)) and member.address == address:
            self._audience.remove(member)
            self.note_gone(member, "left", "left", now)

    def note_gone(self, member: Member, kind: str, how: str, now: float) -> None:
        self._event_log.count(f"receivers_{kind}")
        self._event_log.tell(kind, f"{member.name} {how}; {self._listeners()}", now, warning=False)
        self._timetable.wake()
        if self._lockstep:
            self._lockstep.excuse(member)

    def _listeners(self) -> str:
        return f"{len(self._audience.members)} listening"

    def _explain(self, reason: str, size: int, address: Address, now: float) -> None:
        self._event_log.tell(reason, f"cannot read {host_of(address)}: {ADVICE[reason]}", now)
        # An answer that it cannot read either tells a unicast receiver that the keys differ.
        if self._timetable.config.unicast and size >= wire.JOIN_BYTES:
            self._admission.turn_away(0, address, now)

    def _join(self, join: Join, address: Address, sequence: int, now: float) -> None:
        outcome = self._admission.consider(join, address, sequence, self._timetable.first_unsent_gop, now)
        if outcome == "joined":
            self._event_log.count("receivers_joined")
            name = self._audience.members[join.receiver].name
            self._event_log.tell("joined", f"{name} joined; {self._listeners()}", now, warning=False)
        elif outcome == "too-often":
            self._event_log.count("refused_too_often")
        elif outcome == "full":
            self._event_log.count("refused_full")
            self._event_log.tell("full", f"refused a receiver: the limit is {MAX_RECEIVERS}", now)

    def _report(self, report: Report, address: Address, newest: int, now: float) -> None:
        member = self._audience.members.get(report.receiver) or self._returning(report, address, newest)
        if member is None or member.address != address:
            self._event_log.count("refused_unknown")
            self._admission.turn_away(report.receiver, address, now)
            return
        sequence = unwrap(report.sequence, SEQUENCE_BITS, newest)
        if sequence > newest:
            self._event_log.count("refused_malformed")
        elif not ((self._lockstep and sequence > member.sequence) or member.may_report(now)):
            self._event_log.count("refused_too_often")
        elif sequence < member.sequence:
            member.last_heard = now
        else:
            if report.delay is not None and member.sequence < sequence > newest - _REMEMBERED_PACKETS:
                sent_at = self._sent_at[(sequence - 1) % _REMEMBERED_PACKETS]
                member.note_round_trip(now - sent_at - report.delay)
            member.note_report(report, sequence, now)
            self._note_holdings(member, report, now)
            if self._lockstep:
                self._lockstep.note_report(member)

    def _returning(self, report: Report, address: Address, newest: int) -> Member | None:
        """In a group, a report is enough to come back. A unicast address must prove itself again."""
        member = self._audience.recall(report.receiver)
        if member is None or member.address != address or self._timetable.config.unicast:
            return None
        if self._audience.is_full:
            return None
        member.count_afresh(newest)
        self._audience.add(member)
        return member

    def _note_holdings(self, member: Member, report: Report, now: float) -> None:
        timetable = self._timetable
        next_gop = unwrap(report.next_gop, GOP_BITS, timetable.next_gop)
        member.gop = next_gop - 1
        holdings = {unwrap(each.gop, GOP_BITS, timetable.next_gop): each for each in report.holdings}
        for flight in timetable.flights:
            flight.follow(self._audience.rows)
            if flight.number < next_gop:
                flight.note_holding(member, _EVERYTHING, _EVERYTHING, now)
            elif holding := holdings.get(flight.number):
                flight.note_holding(member, holding.held, holding.pivots, now)
            elif not report.partial:
                flight.note_holding(member, 0, 0, now)
        timetable.wake_soon(now)
