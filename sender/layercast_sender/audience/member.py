"""What the sender knows of one receiver's link."""

import math
from dataclasses import dataclass

from layercast_common.protocol.handshake import Join
from layercast_common.protocol.loss_estimate import LossEstimate
from layercast_common.protocol.messages import Address, ChainState, LinkEstimate, Report, host_of
from layercast_common.protocol.serial import PICTURE_BITS, SEQUENCE_BITS, unwrap

_REPORTS_PER_SECOND = 200
_REPORT_BURST_SECONDS = 0.25
_LONGEST_ROUND_TRIP = 2.0
_FUTILITY_MARGIN = 0.3
_FUTILITY_EVIDENCE, _MOST_BURSTINESS = 24, 10
"""Repairs, times the burstiness, since one burst can take many."""
_FUTILITY_SECONDS = 10.0
_RETRIAL_SECONDS, _RETRIAL_LOSS = 0.5, 0.7
_PRIOR_PACKETS, _MEASURED_PACKETS = 4, 32
_DOUBT_PACKETS = 100
"""Bursts are rare, and take about so many packets to show."""


@dataclass(frozen=True, slots=True, eq=False)
class SilentGroup:
    """A row of the matrix that stands for receivers that do not report."""

    loss: float
    headcount: int
    name: str = "(not reporting)"

    def missed(self, gop: int) -> bool:
        return False


@dataclass(slots=True)
class Seen:
    """What a receiver has seen, as `health` follows it."""

    next_gop: int = 0
    pictures: int = 0
    packets: int = 0
    last_packet: float = -math.inf
    is_behind: bool = False
    is_deaf: bool = False
    is_small: bool = False
    frozen_seconds: float = 0.0
    seconds: float = 0.0
    """Of video, fading. The two below are means over them."""
    shown: float | None = None
    weakness: float = 0.0


class Member:
    headcount = 1

    def __init__(self, join: Join, address: Address, prior: float, now: float) -> None:
        self.id = join.receiver
        self.address = address
        self.has_own_copy = False
        """It gets the stream by unicast."""
        self.name = self.given_name = join.name or f"{host_of(address)}:{address[1]}"
        self.index = join.index
        self.known_loss: float | None = None
        self.first_gop = 0
        """It is owed nothing of the GOPs before this one."""
        self.sequence = 0
        """Its reports cover the video packets before this one."""
        self.joined = self.last_heard = now
        self.round_trip = 0.0
        self.layers = 0
        self.pictures = 0
        self.gop = -1
        self.chain = ChainState.BROKEN
        self.seen = Seen()
        self.link = LinkEstimate()
        """As it last reported it. The rate, the encoder, the schedulers and the status all read this."""
        self.delay: float | None = None
        self.packets_heard = 0
        self.last_progress = now
        """When it last reported on a packet that it had not before."""
        self.behind_since = math.inf
        """Of the first report to show no such progress, although more had been sent."""
        self.packets_measured = 0
        self._prior = self._loss = prior
        self._repairs, self._repairs_noted, self._worst_link = LossEstimate(prior), -math.inf, 0.0
        self._reports_paid_until = -math.inf

    @property
    def loss(self) -> float:
        """That of `link`, unless too little is known, or repairs show that it hears less than it claims."""
        return self._loss if self.known_loss is None else self.known_loss

    @property
    def loss_is_assumed(self) -> bool:
        return self.known_loss is None and self.packets_measured < _MEASURED_PACKETS

    @property
    def burstiness(self) -> float:
        """That of `link`, and more while few packets have been seen."""
        return self.link.burstiness + _DOUBT_PACKETS / max(self.packets_measured, _MEASURED_PACKETS)

    def missed(self, gop: int) -> bool:
        """Whether it has said that it released nothing of this GOP."""
        return self.gop == gop >= self.first_gop and not self.layers

    @property
    def is_local(self) -> bool:
        return host_of(self.address).startswith(("127.", "::1"))

    @property
    def is_resting(self) -> bool:
        return self.chain is ChainState.RESTING

    def follows_chain(self, key: int) -> bool:
        """Whether it holds the chain that began with the GOP `key`, or has that GOP still to come."""
        return self._awaits(key) or not (self.is_resting or self.chain is ChainState.BROKEN)

    def needs_key(self, key: int) -> bool:
        return not self._awaits(key) and self.chain in (ChainState.BROKEN, ChainState.WANTS_KEY)

    def _awaits(self, gop: int) -> bool:
        return self.gop < gop >= self.first_gop

    def may_report(self, now: float) -> bool:
        if self._reports_paid_until > now + _REPORT_BURST_SECONDS:
            return False
        self._reports_paid_until = max(self._reports_paid_until, now) + 1 / _REPORTS_PER_SECOND
        return True

    def note_heard(self, sequence: int, newest: int, now: float) -> None:
        """Of any report. It covers the packets before `sequence`, and those before `newest` have left."""
        self.behind_since = min(self.behind_since, now) if sequence <= self.sequence < newest else math.inf
        self.last_heard = now

    def note_report(self, report: Report, sequence: int, now: float) -> None:
        self.link = report.link
        if sequence > self.sequence:
            self.packets_measured += sequence - self.sequence
            self.last_progress = now
        elif now - self.last_progress > _RETRIAL_SECONDS and self.loss > _RETRIAL_LOSS:
            # Nothing is sent for one that hears next to nothing, so nothing else would show its recovery.
            self.packets_measured, self._repairs = 0, LossEstimate(self._prior)
        self._judge_loss(now)
        self.packets_heard = unwrap(report.heard, SEQUENCE_BITS, self.packets_heard or report.heard)
        self.sequence, self.layers = sequence, report.layers
        self.chain, self.delay = report.chain, report.picture_delay
        self.pictures = max(self.pictures, unwrap(report.pictures, PICTURE_BITS, self.pictures))

    def note_repairs(self, useful: int, gained: int, now: float) -> None:
        if useful and self.packets_measured:
            self._repairs.update(useful, max(useful - gained, 0), now)
            self._repairs_noted = now

    def note_round_trip(self, seconds: float) -> None:
        """Smoothed as in TCP (RFC 6298)."""
        seconds = min(seconds, _LONGEST_ROUND_TRIP)
        before = self.round_trip or seconds
        self.round_trip = before + (seconds - before) / 8

    def count_afresh(self, sequence: int) -> None:
        """What it missed while it was away says nothing about its link now."""
        self.sequence = sequence

    def _judge_loss(self, now: float) -> None:
        doubt = _PRIOR_PACKETS / (_PRIOR_PACKETS + self.packets_measured)
        link = self.link.loss + doubt * (self._prior - self.link.loss) * self.loss_is_assumed
        self._worst_link = max(self._worst_link, link)
        # Repairs that failed on a bad link say nothing against a receiver whose link has since recovered.
        if now - self._repairs_noted > _FUTILITY_SECONDS or link < self._worst_link - _FUTILITY_MARGIN / 2:
            self._repairs, self._repairs_noted, self._worst_link = LossEstimate(link), now, link
        repairs = self._repairs
        is_proven = repairs.evidence >= _FUTILITY_EVIDENCE * min(self.link.burstiness, _MOST_BURSTINESS)
        is_futile = is_proven and repairs.rate > link + _FUTILITY_MARGIN
        self._loss = repairs.rate if is_futile else link


Row = Member | SilentGroup
