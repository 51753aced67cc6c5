"""The XOR of greatest value, where each packet has its own value to each receiver."""

import numpy as np
from numpy.typing import NDArray

from layercast_common.bitset import mask_of

Floats = NDArray[np.float64]

_STARTS = 24
_CANDIDATES = 256
_ROUNDING = 1e-9


def best_xor(missing: Floats, value: Floats) -> int:
    """The members of the XOR, or 0 if no packet is worth anything. Ties go to the lowest packets.

    `missing` is the chance that a receiver lacks a packet, and `value` what it expects from hearing that
    packet alone. It gets that value from an XOR only if it holds all the other members.
    Several XORs are grown side by side, each from another packet and always by its best addition.
    """
    alone = value.sum(axis=0)
    top = alone.max()
    if top <= 0:
        return 0
    order = np.argsort(-(alone / top).round(9), kind="stable")[: min(np.count_nonzero(alone), _CANDIDATES)]
    if missing[:, order[0]].min() == 1 and top >= value.max(axis=1).sum() * (1 - _ROUNDING):
        return 1 << int(order[0])
    lacks, gives = missing.T[order], value.T[order] / top
    holds = 1 - lacks
    gain, holds_all = gives[:_STARTS], holds[:_STARTS]
    starts = np.arange(len(gain))
    members = np.eye(len(gain), len(order), dtype=bool)
    while True:
        change = holds_all @ gives.T - gain @ lacks.T
        change[members] = 0
        added = change.argmax(axis=1)
        grows = change[starts, added] > _ROUNDING
        if not grows.any():
            return mask_of(order[members[gain.sum(axis=1).round(9).argmax()]].tolist())
        members[starts, added] |= grows
        kept = np.where(grows[:, None], holds[added], 1)
        gain = gain * kept + holds_all * gives[added] * grows[:, None]
        holds_all = holds_all * kept
