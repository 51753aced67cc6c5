"""The set of packets whose combination gains most.

A combination serves each receiver at the layer of the highest member that it lacks. So a whole
prefix of layers costs nothing to include, and above it go packets that those who still need the
prefix already hold. Every prefix is tried as a start, and grows by the best packet in turn.
"""

import numpy as np

from layercast_sender.schedulers.adaptive.forecast import Floats
from layercast_sender.schedulers.matrix import held_matrix
from layercast_sender.schedulers.view import GopView

_WORTH_WHEN_IN_FLIGHT = 0.55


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
        offered_parts = by_level[everyone[:, None], offered] * np.where(in_flight, _WORTH_WHEN_IN_FLIGHT, 1)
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
