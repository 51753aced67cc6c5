"""The set of packets whose combination gains most.

A combination serves each receiver at the layer of the highest member that it lacks. So a whole
prefix of layers costs nothing to include, and above it go packets that those who still need the
prefix already hold. Every prefix is tried as a start, and grows by the best packet in turn.
"""

import numpy as np

from layercast_common.bitset import first
from layercast_common.coding.packet import Coding, Packet
from layercast_sender.schedulers.adaptive import tuning
from layercast_sender.schedulers.adaptive.forecast import Floats
from layercast_sender.schedulers.matrix import held_matrix
from layercast_sender.schedulers.view import GopView


def best_set(view: GopView, gains: Floats, ends: list[int]) -> tuple[int, Floats]:
    """The members, all below `ends`, and what each receiver gains. `gains` is by receiver and layer."""
    count, everyone = ends[-1], np.arange(len(gains))
    # A receiver's level is the layer at which it is served plus one, or 0 when it is not.
    by_level = np.hstack([np.zeros((len(gains), 1)), gains])
    held = held_matrix(view.reported_held, count)
    levels_by_packet = ~held * (np.searchsorted(ends, np.arange(count), side="right") + 1)
    starts = np.array(sorted(set(ends)))
    levels = np.maximum.accumulate(levels_by_packet, axis=1)[:, starts - 1].T
    parts = by_level[everyone, levels]
    if len(starts) > 1:
        offered = levels_by_packet[:, starts[0] :]
        in_flight = held_matrix(view.held, count)[:, starts[0] :]
        offered_parts = by_level[everyone[:, None], offered] * np.where(
            in_flight, tuning.WORTH_WHEN_IN_FLIGHT, 1
        )
        each_start = np.arange(len(starts))
        for _ in everyone:
            raised = offered > levels[:, :, None]
            changes = (raised * (offered_parts - parts[:, :, None])).sum(axis=1)
            best = changes.argmax(axis=1)
            moved = raised[each_start, :, best] & (changes[each_start, best] > 0)[:, None]
            if not moved.any():
                break
            levels = np.where(moved, offered[:, best].T, levels)
            parts = np.where(moved, offered_parts[:, best].T, parts)
    winner = parts.sum(axis=1).argmax()
    # Every packet that raises nobody's level takes part, which keeps a repeated combination new.
    members = (levels_by_packet <= levels[winner][:, None]).all(axis=0)
    return int.from_bytes(np.packbits(members, bitorder="little").tobytes(), "little"), parts[winner]


def plainest(members: int, view: GopView) -> Packet | None:
    """An XOR where every receiver can use it at once, since that needs no elimination."""
    held_by_all = first(view.packet_count)
    for held in view.reported_held:
        held_by_all &= held
    needed = members & ~held_by_all
    if any((needed & ~held).bit_count() > 1 for held in view.reported_held):
        return Packet(members, Coding.DENSE)
    return Packet(needed) if needed else None


def best_rider(view: GopView, repair: Packet, gains: Floats, following: GopView) -> int:
    """The next GOP's packets that all who gain from `repair` hold, since they must take them away again."""
    members = first(following.packet_count)
    for served in np.flatnonzero(gains > tuning.NEGLIGIBLE_GAIN * gains.sum()):
        members &= following.reported_held[served]
    rows = zip(view.reported_held, following.reported_held, strict=True)
    helps = any(not repair.members & ~held and members & ~held_next for held, held_next in rows)
    return members if helps else 0
