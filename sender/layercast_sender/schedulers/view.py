"""What the sender believes about one GOP. The live sender and the simulator both keep it this way.

A report gives two sets. `held` is the packets that the receiver has decoded. `pivots` adds one
packet for each stored combination: the highest one left in it after elimination. The number of
pivots below any boundary is therefore the receiver's rank in that prefix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from layercast_common.bitset import first, unbroken_run
from layercast_common.coding.packet import Coding, Packet

USUAL_SLOTS_A_PACKET, _USUAL_SLOTS_AN_ARRIVAL = 1.5, 1.2
HOPELESS_DELIVERY = 0.08
"""A receiver that hears less than this share of a chain gets no repair of its own."""


@dataclass(frozen=True, slots=True)
class SharedAirtime:
    """How a GOP competes with its neighbours, when GOPs share slots."""

    slots_per_gop: float
    """The slots that pass in one GOP's duration."""
    backlog: float
    """How late the next GOP to arrive would start, if this one stopped now. Below 0, the link would idle."""
    slack: float
    """How late a GOP can start and still have `slots_per_gop` before its deadline."""
    round_trip_slots: float
    awaiting_reports: bool
    """A poll has asked about every packet of this GOP, and answers may still come."""
    slots_to_poll: float
    """Until receivers can be asked again. Infinite when they have been asked about every packet."""
    slots_to_answers: float = 0.0
    """Until the answers that are awaited are due, or else those to a poll that left now."""
    slow_answer_slots: float = 0.0
    """How long a poll that is unlucky in its moment waits for its answers."""
    burstiness: float = 1.0
    """The variance of the losses within its time, as a multiple of that of independent ones."""


@dataclass(frozen=True, slots=True)
class ChainView:
    """What is special about a GOP with a link. Only a `ChainScheduler` is told."""

    base: int
    """The layer that later GOPs build on."""
    usable: tuple[int, ...]
    """How many layers are worth sending to each row."""
    is_fitted: bool
    """The bitrate gives way to repair, so a slot costs less than a shed layer."""
    is_late: bool = False
    """Past its deadline, so that somebody's picture stands still until the base is mended."""
    is_cut: bool = False
    """It shows something new, so the picture before is no stand-in for it."""


class GopView:
    """A scheduler's whole knowledge. Lists have one entry a receiver; sets of packets are bit masks.

    Schedulers read it and may write to `memo` alone.
    """

    def __init__(
        self, layer_ends: Sequence[int], loss: Sequence[float], layer_worth: Sequence[float] | None = None
    ) -> None:
        self.layer_ends = tuple(layer_ends)
        """Packets needed for the first layer, the first two, and so on. Neighbours may be equal."""
        self.layer_worth = tuple(layer_worth or [1 / len(layer_ends)] * len(layer_ends))
        """Each layer's share of the GOP's value."""
        self.packet_count = self.layer_ends[-1]
        self.loss = list(loss)
        self.headcount = [1] * len(loss)
        """How many receivers each row stands for. More than one where a large audience holds back."""
        self.reporting = [True] * len(loss)
        """Which rows can be expected to answer a poll. Kept only while GOPs share slots."""
        self.frozen = [False] * len(loss)
        """Which rows seem to have missed the last GOP altogether. Kept only while GOPs share slots."""
        self.revision = 0
        """Grows whenever a report or a change of audience may outdate a plan."""
        self.slots_left = 0
        """Slots that this GOP may still use, the present one included."""
        self.sent: list[Packet] = []
        """The packet of each slot so far."""
        self.reported_held = [0] * len(loss)
        self.reported_pivots = [0] * len(loss)
        self.reported_slots = [0] * len(loss)
        """The fate of `sent[reported_slots[receiver]:]` is unknown."""
        self.shared: SharedAirtime | None = None
        self.chain: ChainView | None = None
        self.memo: dict[str, Any] = {}
        """The scheduler's own notes, dropped with the GOP."""
        self._held = [0] * len(loss)
        self._pivots = [0] * len(loss)
        self._assumed_slots = [0] * len(loss)

    @property
    def usual_slots(self) -> float:
        """What a GOP of this size is expected to use in all, repair included."""
        delivery = max(1 - median(self.loss or [0]), 0.1)
        return self.packet_count * max(USUAL_SLOTS_A_PACKET, _USUAL_SLOTS_AN_ARRIVAL / delivery)

    @property
    def held(self) -> list[int]:
        """What each receiver has decoded, if every packet in flight arrives."""
        self._assume_arrivals()
        return self._held

    @property
    def pivots(self) -> list[int]:
        """Each receiver's pivots, if every packet in flight arrives."""
        self._assume_arrivals()
        return self._pivots

    @property
    def wanted(self) -> list[int]:
        """The complement of `held`: the rows of the state feedback matrix."""
        everything = first(self.packet_count)
        return [everything & ~held for held in self.held]

    def record_report(self, receiver: int, held: int, pivots: int, slots: int) -> None:
        """Take a report that covers the first `slots` slots, unless a later one came before it."""
        known = self.reported_slots[receiver], self.reported_held[receiver], self.reported_pivots[receiver]
        if slots >= known[0] and (slots, held, pivots) != known:
            self.restore(receiver, held, pivots, slots)

    def restore(self, receiver: int, held: int, pivots: int, slots: int) -> None:
        """Take a report, even one that is older than the last."""
        self.reported_held[receiver] = self._held[receiver] = held
        self.reported_pivots[receiver] = self._pivots[receiver] = pivots
        self.reported_slots[receiver] = self._assumed_slots[receiver] = slots
        self.revision += 1

    def rearrange(
        self, origins: Sequence[int | None], loss: Sequence[float], headcount: Sequence[int]
    ) -> None:
        """Follow joins and leaves: each receiver's former position, or None for a newcomer."""
        for column in (
            self.reported_held,
            self.reported_pivots,
            self.reported_slots,
            self._held,
            self._pivots,
            self._assumed_slots,
        ):
            column[:] = [0 if origin is None else column[origin] for origin in origins]
        self.loss, self.headcount = list(loss), list(headcount)
        self.revision += 1

    def _assume_arrivals(self) -> None:
        slots = len(self.sent)
        for receiver, start in enumerate(self._assumed_slots):
            if start < slots:
                held, pivots = self._held[receiver], self._pivots[receiver]
                for packet in self.sent[start:]:
                    held, pivots = absorb(held, pivots, packet)
                self._held[receiver], self._pivots[receiver] = held, pivots
                self._assumed_slots[receiver] = slots


def absorb(held: int, pivots: int, packet: Packet) -> tuple[int, int]:
    """Predict a receiver's state after `packet`, taking combinations to be independent where they can be."""
    unknown = packet.members & ~held
    if not unknown:
        return held, pivots
    if not unknown & (unknown - 1):
        held |= unknown
    elif packet.coding is Coding.XOR:
        return held, pivots
    free = unknown & ~pivots or first(unknown.bit_length()) & ~pivots
    if free:
        pivots |= 1 << (free.bit_length() - 1)
    return held | first(unbroken_run(pivots)), pivots
