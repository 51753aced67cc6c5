"""How EW-RLNC splits a GOP's slots among its windows.

Follow a receiver's packets heard, less its packets needed, from window to window. It decodes up to
the last window at which that walk is highest. So it stops at window m when every run of windows that
ends at m brings enough for its layers, and no run that starts after m does. The two conditions
concern different slots, and each is a chain of convolutions.

Given how many packets it heard in all, a receiver's loss rate no longer matters. A table by that number
is therefore made once for a GOP's shape, and an audience costs one product of matrices.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import accumulate, combinations_with_replacement, product
from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Policies = NDArray[np.int64]
"""One row a policy, with the slots of each window."""

EXHAUSTIVE_SLOTS = 30
"""Up to here, with four windows, every policy is tried."""
MAX_SLOTS = 128
"""A longer GOP is planned at this scale, where luck counts for more, so its policy errs on the safe side."""
MAX_WINDOWS = 5
_COARSE_POLICIES = 500
_ROUNDING = 1e-9


def best_policy(layer_ends: Sequence[int], slots: int, loss: Sequence[float], threshold: float) -> list[int]:
    """The slots for each layer's window: the most layers that all decode with a chance of `threshold`.

    Ties go to the higher expected mean.
    """
    windows = sorted(set(layer_ends) - {0})
    if len(windows) > MAX_WINDOWS:
        windows = [windows[step * (len(windows) - 1) // (MAX_WINDOWS - 1)] for step in range(MAX_WINDOWS)]
    layers = np.diff([sum(end <= window for end in layer_ends) for window in windows], prepend=0)
    scaled = min(slots, MAX_SLOTS)
    rounded_up = [-(-window * scaled // slots) for window in windows]
    ends = tuple(accumulate(rounded_up, lambda lower, end: max(end, lower + 1)))
    found = _search(ends, scaled, _heard(scaled, loss), layers, threshold)
    shares = dict(zip(windows, np.diff(found.cumsum() * slots // scaled, prepend=0).tolist(), strict=True))
    return [shares.pop(end, 0) for end in layer_ends]


def _search(ends: tuple[int, ...], slots: int, heard: Floats, layers: Policies, threshold: float) -> Policies:
    def best_of(policies: Policies, table: Floats) -> Policies:
        chances = heard @ table.transpose(0, 2, 1)
        met = (chances.prod(axis=1) >= threshold - _ROUNDING).sum(axis=0)
        mean = np.where(met == met.max(), layers @ chances.sum(axis=1), -1)
        best: Policies = policies[np.argmax(mean >= mean.max() - _ROUNDING)]
        return best

    step = _coarse_step(len(ends), slots)
    best = best_of(*_lattice(ends, slots, step))
    step //= 2
    seen = set()
    while step:
        centre = tuple(best.tolist())
        seen.add(centre)
        best = best_of(*_neighbours(ends, centre, step))
        if tuple(best.tolist()) in seen:
            step //= 2
    return best


def _coarse_step(windows: int, slots: int) -> int:
    def size(step: int, windows: int = windows, slots: int = slots) -> int:
        return comb(-(-slots // step) + windows - 1, windows - 1)

    if size(1) <= size(1, 4, EXHAUSTIVE_SLOTS):
        return 1
    return next(step for step in range(2, slots + 1) if size(step) <= _COARSE_POLICIES)


@lru_cache(maxsize=32)
def _lattice(ends: tuple[int, ...], slots: int, step: int) -> tuple[Policies, Floats]:
    """The policies that change window only at multiples of `step`."""
    marks = [*range(0, slots, step), slots]
    cuts = np.array([(*inner, slots) for inner in combinations_with_replacement(marks, len(ends) - 1)])
    policies = np.diff(cuts, prepend=0)
    # A window that cannot be decoded from its own and earlier slots may as well leave them to the next.
    policies = policies[((policies == 0) | (cuts >= ends))[:, :-1].all(axis=1)]
    return policies, _table(ends, policies)


@lru_cache(maxsize=256)
def _neighbours(ends: tuple[int, ...], policy: tuple[int, ...], step: int) -> tuple[Policies, Floats]:
    """The policy itself comes first, so that it wins a tie."""
    moves = np.array([(*move, 0) for move in product((0, -step, step), repeat=len(ends) - 1)])
    policies = np.diff(np.cumsum(policy) + moves, prepend=0)
    policies = policies[(policies >= 0).all(axis=1)]
    return policies, _table(ends, policies)


def _table(ends: tuple[int, ...], policies: Policies) -> Floats:
    """By window, policy and number of packets heard: the chance of decoding at least that window."""
    slots = int(policies[0].sum())
    ways, heard, edges = _pascal(slots), np.arange(slots + 1), (0, *ends)
    own = [ways[counts, : counts.max() + 1] for counts in policies.T]
    stops = []
    for last, end in enumerate(ends):
        patterns = ways[policies[:, last]] * (heard >= end - edges[last])
        for window in reversed(range(last)):
            patterns = _convolve(patterns, own[window]) * (heard >= end - edges[window])
        above = np.ones((len(policies), 1))
        for window in range(last + 1, len(ends)):
            above = _convolve(ways[policies[:, window], : ends[window] - end], above)
        stops.append(_convolve(patterns, above))
    table: Floats = np.cumsum(stops[::-1], axis=0)[::-1] / ways[slots]
    return table


def _convolve(rows: Floats, others: Floats) -> Floats:
    """Each row with its counterpart, cut to the width of `rows`."""
    width = others.shape[1]
    padded = np.concatenate([np.zeros((len(rows), width - 1)), rows], axis=1)
    sums: Floats = np.einsum("pks,ps->pk", sliding_window_view(padded, width, axis=1), others[:, ::-1].copy())
    return sums


def _heard(slots: int, loss: Sequence[float]) -> Floats:
    """For each receiver, the chance of hearing no packet, one packet, and so on."""
    lost, heard = np.array(loss, float)[:, None], np.arange(slots + 1)
    chances: Floats = _pascal(slots)[slots] * (1 - lost) ** heard * lost ** (slots - heard)
    return chances


@cache
def _pascal(slots: int) -> Floats:
    return np.array([[comb(n, k) for k in range(slots + 1)] for n in range(slots + 1)], float)
