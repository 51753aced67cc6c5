"""Sets of packets as the rows of an array."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from layercast_common.bitset import first


def held_matrix(held: Sequence[int], count: int) -> NDArray[np.bool_]:
    """A row a receiver, over the first `count` packets."""
    size, kept = (count + 7) // 8, first(count)
    packed = np.frombuffer(b"".join([(mask & kept).to_bytes(size, "little") for mask in held]), np.uint8)
    return np.unpackbits(packed.reshape(len(held), size), axis=1, count=count, bitorder="little").view(bool)


def missing_matrix(held: Sequence[int], count: int) -> NDArray[np.float64]:
    """The state feedback matrix: 1 for each packet that a receiver lacks."""
    return (~held_matrix(held, count)).astype(np.float64)
