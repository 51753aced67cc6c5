"""Following one sender: its packets, its beacons, and the reports that they call for."""

import math
import random

from layercast_common.events import EventLog
from layercast_common.limits import MAX_GOPS_IN_FLIGHT, MAX_REPORTS_PER_GOP
from layercast_common.protocol.loss_estimate import LossEstimate
from layercast_common.protocol.messages import (
    GOP_BITS,
    SEQUENCE_BITS,
    TICK_BITS,
    Address,
    Beacon,
    ChainState,
    Report,
    Video,
)
from layercast_common.protocol.serial import SeenWindow, unwrap
from layercast_receiver.decoding.assembly import Assembler
from layercast_receiver.events import ReceiverEvent

_STAGGER_SECONDS = 0.002
_MENDING_REPORT_SECONDS = 0.03
_HEARTBEAT_RANGE = (0.25, 60.0)
_STALE_PACKETS = 4096
_STALE_TICKS = 1024
_MEASURED_PACKETS = 16
_SHARP_CHANGE = 0.2
_CHANGE_SECONDS = 0.75
# After a long outage, news can only be of later GOPs, however far their numbers have wrapped.
_FORWARD = (1 << GOP_BITS - 1) - 2 * MAX_GOPS_IN_FLIGHT


class Session:
    def __init__(
        self,
        number: int,
        address: Address,
        *,
        sequence: int,
        gop: int,
        receiver: int,
        rng: random.Random,
        log: EventLog[ReceiverEvent],
        now: float,
    ) -> None:
        self.number = number
        self.address = address
        self.assembler = Assembler(gop, log)
        self.last_heard = now
        self.ended = False
        self.loss = LossEstimate(0.0)
        self.report_due = math.inf
        self._receiver, self._rng, self._log = receiver, rng, log
        self._seen = SeenWindow(sequence)
        self._heard = 0
        self._measured = (sequence, 0)
        self._newest_arrival: float | None = None
        self._newest_gop = gop - 1
        self._beacon = (-math.inf, 0)
        self._poll: int | None = None
        self._polled, self._on_panel = False, True
        self._credit = 0
        self._heartbeat = 1.0
        self._reported, self._reported_loss = now, 0.0
        self._heartbeat_share = rng.random()
        self._had_chain = False

    def is_far_behind(self, sequence: int) -> bool:
        return unwrap(sequence, SEQUENCE_BITS, self._seen.end) < self._seen.end - _STALE_PACKETS

    def take_video(self, video: Video, now: float) -> None:
        seen = self._seen
        sequence = unwrap(video.sequence, SEQUENCE_BITS, seen.end)
        newest = sequence >= seen.end
        if not seen.admit(sequence):
            self._log.count("duplicates")
            return
        self.last_heard = now
        gop = self._unwrap_gop(video.gop, newest)
        if gop > self._newest_gop:
            self._newest_gop = gop
            self._credit = min(self._credit, 1) + MAX_REPORTS_PER_GOP
        if video.payload:
            self._heard += 1
            self._log.counters["packets"] += 1
            self.assembler.add(gop, video, now)
        if newest:
            self._newest_arrival = now
            self._note_progress(video.poll, now)
        if video.lockstep:
            self.report_due = now

    def take_beacon(self, beacon: Beacon, now: float) -> None:
        sequence = unwrap(beacon.sequence, SEQUENCE_BITS, self._seen.end)
        last_sequence, last_tick = self._beacon
        repeated = (last_tick - beacon.tick) % (1 << TICK_BITS) < _STALE_TICKS
        if sequence < last_sequence or (sequence == last_sequence and repeated):
            self._log.count("duplicates")
            return
        self._beacon, self.last_heard = (sequence, beacon.tick), now
        self._heartbeat = min(max(beacon.heartbeat, _HEARTBEAT_RANGE[0]), _HEARTBEAT_RANGE[1])
        self._on_panel = not beacon.panel or self._receiver in beacon.panel
        newest = sequence >= self._seen.end
        if sequence > self._seen.end:
            self._seen.advance(sequence)
            self._newest_arrival = None
        oldest = self._unwrap_gop(beacon.oldest_gop, newest)
        if beacon.ended or beacon.lockstep:
            self.assembler.release_before(oldest, now)
        else:
            self.assembler.release_unheard_before(oldest, now)
        self.ended = beacon.ended
        if newest:
            self._note_progress(beacon.poll, now)

    @property
    def next_report(self) -> float:
        chain, pause = self.assembler.chain, self._heartbeat * self._heartbeat_share
        # Trouble with the chain is told unasked, since polls may be spent or meant for others.
        if chain.is_mending or (self._had_chain and chain.state is ChainState.BROKEN):
            pause = _MENDING_REPORT_SECONDS
        return min(self.report_due, self._reported + pause)

    def report(self, now: float) -> Report:
        self._credit = max(self._credit - 1, 0)
        self._polled, self.report_due = False, math.inf
        self._reported, self._reported_loss = now, self.loss.rate
        self._heartbeat_share = self._rng.uniform(0.9, 1.1)
        assembler = self.assembler
        self._had_chain = assembler.chain.state is not ChainState.BROKEN
        return Report(
            self.number,
            self._receiver,
            self._seen.end,
            self._heard,
            None if self._newest_arrival is None else now - self._newest_arrival,
            assembler.next_gop,
            assembler.layers,
            assembler.pictures,
            assembler.holdings(),
            chain=assembler.chain.state,
        )

    def _unwrap_gop(self, gop: int, newest: bool) -> int:
        return unwrap(gop, GOP_BITS, self.assembler.next_gop + _FORWARD * newest)

    def _note_progress(self, poll: int, now: float) -> None:
        start, heard = self._measured
        if (sent := self._seen.end - start) >= _MEASURED_PACKETS:
            self.loss.update(sent, sent - self._heard + heard, now)
            self._measured = (self._seen.end, self._heard)
            changed = abs(self.loss.rate - self._reported_loss) > _SHARP_CHANGE
            self._polled |= changed and now - self._reported > _CHANGE_SECONDS
        if poll != self._poll:
            self._polled |= self._on_panel and self._poll is not None
            self._poll = poll
        if self._polled and self._credit and self.report_due == math.inf:
            self.report_due = now + self._rng.random() * _STAGGER_SECONDS
