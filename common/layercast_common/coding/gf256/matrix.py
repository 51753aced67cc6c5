"""The two matrix operations that coding needs, by the fastest means that this machine has.

A matrix is a bytearray of equally wide rows, back to back.
"""

from functools import cache
from typing import Protocol


class Kernels(Protocol):
    def combine(self, factors: bytes, count: int, rows: bytearray, width: int) -> bytearray:
        """For each `count` factors, the sum of the first `count` rows, each times its factor."""

    def add_multiples(self, rows: bytearray, factors: bytes, row: bytes) -> None:
        """Add `row` times `factors[n]` to row `n`, in place."""


@cache
def kernels() -> Kernels:
    from layercast_common.coding.gf256 import isal

    if native := isal.load():
        return native
    from layercast_common.coding.gf256 import portable

    return portable
