"""In each slot: go on or stop, send a new source packet or repair, and send now or hear first."""

from bisect import bisect_right

import numpy as np

from layercast_common.bitset import first
from layercast_common.coding.packet import Coding, Packet
from layercast_sender.schedulers.adaptive.ample import Needs, whole_gop_needs
from layercast_sender.schedulers.adaptive.belief import Belief
from layercast_sender.schedulers.adaptive.forecast import Counts, Floats, Forecast
from layercast_sender.schedulers.adaptive.plan import Plans
from layercast_sender.schedulers.adaptive.rider import best_rider
from layercast_sender.schedulers.adaptive.search import best_set
from layercast_sender.schedulers.adaptive.worth import Worth
from layercast_sender.schedulers.view import GopView, SharedAirtime, absorb

DEFAULT_FAIRNESS = 0.7

_CARRIED, _CARRIED_IN_STREAM = 0.28, 0.5
_HALVING_LAG = 12
# A source packet that is heard can later ride in repairs for others, so it goes early when in doubt.
_SOURCE_BONUS, _CLEAR_ADVANTAGE = 1.4, 0.025
_WORTHLESS = 1e-3
_AMPLE_SLOTS_A_PACKET = 1.8
_PACKETS_A_DECISION = 32
_TOLERATED_DOUBT = 0.2
_HURRIED_SHARE = 0.3
_CHEAP_WAIT_SLOTS = 3.0


class Adaptive:
    def __init__(self, fairness: float | None = None) -> None:
        self.fairness = DEFAULT_FAIRNESS if fairness is None else fairness

    def next_packet(self, view: GopView) -> Packet | None:
        if (gop := view.memo.get("adaptive")) is None:
            gop = view.memo["adaptive"] = _GopPolicy(view, self.fairness)
        packet: Packet | None = gop.next_packet()
        return packet

    def wants_reports(self, view: GopView) -> bool:
        return "adaptive" in view.memo and bool(view.memo["adaptive"].wants_reports)

    def rider(self, view: GopView, packet: Packet, following: GopView) -> int:
        gains = view.memo["adaptive"].gains
        # A change of audience may come between a decision and its repeats.
        if gains is None or len(gains) != len(view.loss):
            return 0
        return best_rider(view, packet, gains, following)


class _GopPolicy:
    def __init__(self, view: GopView, fairness: float) -> None:
        self._view, self._fairness = view, fairness
        shared = view.shared
        # Layers that end in the same packet are decoded together.
        self._ends = ends = sorted(set(view.layer_ends))
        merged = [ends.index(end) for end in view.layer_ends]
        self._layer_worth = np.bincount(merged, view.layer_worth).astype(np.float32)
        self._budget = min(view.slots_left, round(shared.slots_per_gop)) if shared else view.slots_left
        self._belief = Belief(view, ends)
        self._plans = Plans(len(ends))
        self._next_source = 0
        self._sources_until = 0 if shared else ends[0]
        if shared and _free_slots(view, shared) > _AMPLE_SLOTS_A_PACKET * view.packet_count:
            self._sources_until = view.packet_count
        self._repeats: list[Packet] = []
        self._longest_lag = 0
        self._resting: tuple[object, float] = (None, 0)
        """The situation in which nothing was worth sending, and the slots left at which that ends."""
        self.wants_reports = False
        self.gains: Floats | None = None
        """What each receiver gains from the packet last named, if that is a planned repair."""

    def next_packet(self) -> Packet | None:
        view = self._view
        self._longest_lag = max(self._longest_lag, len(view.sent) - max(view.reported_slots))
        if self._next_source < self._sources_until:
            return self._source()
        if self._repeats:
            return self._repeats.pop()
        resting_in, until = self._resting
        return None if resting_in == self._situation() and view.slots_left > until else self._decide()

    def _situation(self) -> object:
        view, shared = self._view, self._view.shared
        return view.revision, len(view.sent), shared and (shared.backlog < 0, shared.awaiting_reports)

    def _rest(self, until: float = 0) -> None:
        self._resting, self.wants_reports = (self._situation(), until), True

    def _source(self) -> Packet:
        self._next_source += 1
        self.gains = None
        self.wants_reports = self._next_source == self._view.packet_count
        return Packet.source(self._next_source - 1)

    def _decide(self) -> Packet | None:
        view, self.gains = self._view, None
        unsent = np.diff(np.maximum([0, *self._ends], self._next_source))
        sources = np.cumsum(unsent)
        opened = max(bisect_right(self._ends, self._next_source) - 1, 0)
        fleeting = 0.0 if view.shared else 1 / (1 + self._longest_lag) ** 2
        forecast = self._forecast(unsent)
        worth = Worth(view, self._layer_worth, self._fairness, forecast, self._budget, fleeting)
        if view.shared and not sources[-1]:
            needs = whole_gop_needs(forecast, worth.saveable, view.reporting)
            if 0 < needs.safe <= _free_slots(view, view.shared):
                return self._repair_everything(needs, view.shared)
            if not needs.safe and worth.saveable.all():
                self._rest()
                return None
        return self._follow_plan(worth, sources, opened)

    def _repair_everything(self, needs: Needs, shared: SharedAirtime) -> Packet | None:
        view = self._view
        until = _slots_needed_to_hear(shared) + needs.safe
        before_hearing = needs.likely if _would_idle(shared) else needs.sure
        slots = max(before_hearing, needs.safe_for_silent) if view.slots_left >= until else needs.safe
        packet = _plainest(first(view.packet_count), view)
        if not slots or packet is None:
            self._rest(until)
            return None
        # Reports that come meanwhile may show that less will do.
        self._repeats = [packet] * (slots * 2 // 3 if slots > 2 else 0)
        self.wants_reports = False
        return packet

    def _follow_plan(self, worth: Worth, sources: Counts, opened: int) -> Packet | None:
        view, plans = self._view, self._plans
        plans.revise(view, worth, sources, opened)
        if not plans.values:
            self._rest()
            return None
        top = max(plans.values, key=plans.values.__getitem__)
        if not self._next_source and plans.values[top] < _WORTHLESS:
            self._rest()
            return None
        repairs = plans.repairs(top)
        advantage = plans.values[top] - plans.values[opened]
        if sources[top] and (sources[opened] or advantage > _CLEAR_ADVANTAGE or not repairs.any()):
            return self._open_sources()
        if view.shared and not repairs.any():
            self._rest()
            return None
        return self._repair_or_source(worth, repairs, top, opened)

    def _forecast(self, unsent: Counts) -> Forecast:
        view = self._view
        if self._belief.loss is not view.loss:
            self._belief = Belief(view, self._ends)
        lacking, in_flight = self._belief.counts()
        # Only a receiver whose holdings are known can be reached by a packet meant for others.
        if view.shared:
            carried = _CARRIED_IN_STREAM * np.array(view.reporting, np.float32)
        else:
            carried = np.full(len(view.loss), _CARRIED / (1 + self._longest_lag / _HALVING_LAG), np.float32)
        coming = in_flight + unsent[:, None].astype(np.float32)
        return Forecast(lacking, coming, 1 - np.array(view.loss, np.float32), carried)

    def _open_sources(self) -> Packet:
        view, layer_end = self._view, self._ends[bisect_right(self._ends, self._next_source)]
        run = view.packet_count if view.shared else 1 + view.packet_count // _PACKETS_A_DECISION
        self._sources_until = min(layer_end, self._next_source + run)
        return self._source()

    def _repair_or_source(self, worth: Worth, repairs: Counts, top: int, opened: int) -> Packet | None:
        view, rest = self._view, repairs.copy()
        # Low layers are repaired first: they help more receivers, and may turn out to need less.
        phase = int((repairs > 0).argmax())
        rest[phase] = max(rest[phase] - 1, 0)
        gains = worth.of_one_more(rest, top)
        members, parts = best_set(view, gains, [min(end, self._next_source) for end in self._ends])
        if top > opened and _SOURCE_BONUS * gains[:, opened + 1].sum() >= parts.sum():
            return self._open_sources()
        if (packet := _plainest(members, view)) is None:
            self._rest()
            return None
        if view.shared:
            until = _slots_needed_to_hear(view.shared) + _HURRIED_SHARE * repairs.sum()
            if (
                view.slots_left >= until
                and not _would_idle(view.shared)
                and _is_doubtful(packet, parts, view)
            ):
                self._rest(until)
                return None
        if packet.coding is Coding.DENSE:
            self._repeats = [packet] * min(view.packet_count // _PACKETS_A_DECISION, rest[phase] // 4)
        repairs[:] = rest
        repairs[phase] -= len(self._repeats)
        self.wants_reports, self.gains = False, parts
        return packet


def _plainest(members: int, view: GopView) -> Packet | None:
    """An XOR where every receiver can use it at once, since that needs no elimination."""
    held_by_all = first(view.packet_count)
    for held in view.reported_held:
        held_by_all &= held
    needed = members & ~held_by_all
    if any((needed & ~held).bit_count() > 1 for held in view.reported_held):
        return Packet(members, Coding.DENSE)
    return Packet(needed) if needed else None


def _free_slots(view: GopView, shared: SharedAirtime) -> float:
    """Those that delay no other GOP."""
    return min(view.slots_left, -shared.backlog)


def _would_idle(shared: SharedAirtime) -> bool:
    """Whether waiting for reports would waste more slots than a needless repair."""
    return shared.round_trip_slots > _CHEAP_WAIT_SLOTS and shared.backlog < -1


def _slots_needed_to_hear(shared: SharedAirtime) -> float:
    return (0 if shared.awaiting_reports else shared.slots_to_poll) + shared.round_trip_slots + 1


def _is_doubtful(packet: Packet, parts: Floats, view: GopView) -> bool:
    """Whether much of its gain rests on losses that a report could confirm."""
    rows = zip(parts, view.held, view.pivots, view.reporting, strict=True)
    unsure = [
        part for part, held, pivots, asked in rows if asked and absorb(held, pivots, packet)[1] == pivots
    ]
    return bool(sum(unsure) > _TOLERATED_DOUBT * parts.sum())
